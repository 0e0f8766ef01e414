package adversary

import (
	"cmp"

	"github.com/becp/becp/traces"
)

// move is one kind of thing that the adversary does.
type move int

const (
	exchange move = iota // a push that is delivered at once, and perhaps its pull too
	strike               // the most upsetting of several messages is delivered
	tick
	sprint // many ticks of one node in a row
	deliver
	propose
	drop
	duplicate
	crash
	restart
	change // of the members
	forget // a backup, a restore, or a false alarm
	rejoin // a marker or a regroup
	moves
)

// order is how the adversary picks among the messages of a link.
type order int

const (
	oldestFirst order = iota
	newestFirst
	anyOrder
	orders
)

// mix is what one run is made of. Each run leaves out some moves altogether,
// since a rare state is often one that the full mix keeps undoing.
type mix struct {
	members int
	spares  int
	steps   int
	offers  int // proposals; few leave the steps to rounds and phases, and many make long forks
	weights [moves]int
	total   int
	order   order
	spell   int  // the longest that one weather lasts, in moves
	storms  int  // how many of 8 spells are not calm
	severs  bool // a partition loses messages, and does not only hold them
	duel    duel
}

func drawMix(d Dice, plan *Plan) mix {
	m := mix{
		order:  order(d.Roll(int(orders))),
		spell:  pick(d, 4, 12, 40, 120, 400),
		offers: pick(d, 2, 3, 3, 4, 4, 5, 6, 6, 8, 8, 10, 12, 16, 24, 40, 3*traces.MaxPending),
	}
	// Votes are won by single messages, and estimates by long spells, so duels suit the first.
	duels := 1
	if plan.Rules.Base == traces.Quorum {
		duels = 10
	}
	if d.Roll(16) < duels {
		m.drawDuel(d)
	} else {
		m.drawBlind(d)
	}
	m.members = cmp.Or(plan.Nodes, m.members)
	if plan.Faults {
		m.weights[drop] = pick(d, 0, 0, 2, 16)
		m.weights[duplicate] = pick(d, 0, 0, 2, 8)
		m.weights[crash] = pick(d, 0, 0, 2, 6)
		m.weights[restart] = m.weights[crash] * pick(d, 1, 4)
		m.severs = m.weights[drop] > 0 && d.Roll(2) == 1
	}
	if m.members > smallCluster {
		m.grow(d)
	}
	m.drawReshaping(d, plan)
	for _, w := range m.weights {
		m.total += w
	}
	return m
}

// drawBlind draws a run that never looks into a message. Small clusters break soonest, so they come most often.
func (m *mix) drawBlind(d Dice) {
	m.members = pick(d, 3, 2, 3, 2, 3, 4, 3, 2, 3, 4, 5, 5, 3, 2, 3, 2, 3, 4, 3, 2, 3, 4, 5, 1, 6, 7, 8, smallCluster)
	m.steps = pick(d, 40, 80, 160, 160, 320, 320, 640, maxSteps)
	m.storms = pick(d, 0, 3, 6, 8, 8)
	m.weights[exchange] = pick(d, 0, 0, 8, 32, 64)
	m.weights[tick] = pick(d, 2, 16, 32, 64)
	m.weights[sprint] = pick(d, 0, 4, 16, 32)
	m.weights[deliver] = pick(d, 2, 8, 32, 64)
	m.weights[propose] = pick(d, 1, 2, 4, 8, 16)
}

func (m *mix) drawMove(d Dice) move {
	choice, roll := exchange, d.Roll(m.total)
	for ; roll >= m.weights[choice]; choice++ {
		roll -= m.weights[choice]
	}
	return choice
}

// weather is the state of the network and the timers for a spell.
type weather struct {
	side     group // messages into it from outside are blocked
	bothWays bool  // and so are those out of it
	racer    traces.NodeID
	burst    bool // proposals come several at a time
	left     int
}

func (w *weather) blocks(from, to traces.NodeID) bool {
	return w.side.has(from) != w.side.has(to) && (w.bothWays || w.side.has(to))
}

func (m *mix) drawWeather(d Dice, members int) weather {
	w := weather{racer: traces.NoNode, left: 1 + d.Roll(m.spell)}
	if d.Roll(8) >= m.storms {
		return w
	}
	victim := traces.NodeID(d.Roll(members))
	switch d.Roll(6) {
	case 0: // a partition
		w.side, w.bothWays = drawGroup(d, members), true
	case 1: // a one-way partition
		w.side = drawGroup(d, members)
	case 2: // a node starved of input
		w.side.add(victim)
	case 3: // a node that races ahead
		w.racer = victim
	case 4: // a starved node that races ahead
		w.side.add(victim)
		w.racer = victim
	case 5:
		w.burst = true
	}
	return w
}
