// Package adversary makes hostile schedules. It controls the network and the timers, and may
// look one delivery ahead. It knows no invariant, so no finding is built into it.
//
// Each run draws its own mix of moves, and leaves some out altogether. Messages are delayed and
// reordered and, with faults, dropped and duplicated; nodes tick many times in a row and, with faults,
// crash and restart. The weather changes in spells: a partition both ways or one way, a node starved
// of input, a node that races ahead, a burst of proposals. A duel previews deliveries, prefers those
// that overturn a block or raise a round, and holds back those that confirm. Under quorum some runs also
// change the members and, with faults, put old disks back.
package adversary

import (
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// The bounds of one run. The last move and the healing may add a few steps.
const (
	MaxNodes      = 512
	maxSteps      = 1280 // in a small cluster
	longestSprint = 16
)

// Plan is what an attack is aimed at, and what it may use.
type Plan struct {
	Rules  traces.Rules
	Nodes  int  // 0 lets each run draw a small number; DrawSize gives the larger ones
	Faults bool // loss, duplication and crashes; without them messages are only delayed
	Sides  lockstep.Sides
}

// Attack makes one schedule and runs it in lockstep as it goes.
func Attack(plan Plan, dice Dice) (*traces.Schedule, *lockstep.World) {
	mix := drawMix(dice, &plan)
	members := mix.members + mix.spares
	a := attack{dice: dice, members: members, world: lockstep.NewWithSpares(plan.Rules, mix.members, mix.spares, plan.Sides), mix: mix}
	a.steps = make([]traces.Step, 0, mix.steps+4*longestSprint)
	if mix.weights[strike] > 0 {
		a.openDuel()
	}
	// A move may find nothing to do, so moves are bounded as well as steps.
	for n := 0; n < a.mix.steps && len(a.steps) < a.mix.steps && !dice.Spent(); n++ {
		if a.weather.left == 0 {
			a.weather = a.mix.drawWeather(dice, members)
		}
		a.weather.left--
		a.play(a.mix.drawMove(dice))
	}
	if invariant.Applies(&plan.Rules, traces.Progress) {
		a.heal(plan.Faults)
	}
	return &traces.Schedule{Rules: plan.Rules, Nodes: mix.members, Spares: mix.spares, Steps: a.steps}, a.world
}

type attack struct {
	dice    Dice
	members int
	world   *lockstep.World
	mix     mix
	weather weather
	steps   []traces.Step
	busy    []link // those with a message in flight, in ascending order
	open    []link // scratch space
}

// try takes a step if it can be taken.
func (a *attack) try(step traces.Step) bool {
	acts := step.Kind == traces.StepPropose || step.Kind == traces.StepTick || step.Kind == traces.StepCrash
	if acts && a.world.Down(step.Node) || step.Kind == traces.StepRestart && !a.world.Down(step.Node) {
		return false // common enough that the world's error is not worth wording
	}
	if a.world.Apply(step) != nil {
		return false
	}
	a.steps = append(a.steps, step)
	if step.Kind.OnLink() || step.Kind == traces.StepTick && step.Peer != traces.NoNode {
		a.track(step.Node, step.Peer)
	}
	if step.Kind == traces.StepDeliver { // a push is answered
		a.track(step.Peer, step.Node)
	}
	return true
}

func (a *attack) play(m move) {
	switch m {
	case exchange:
		from := a.actor()
		if to, sent := a.tick(from); sent && a.deliverNewest(from, to) && a.dice.Roll(3) > 0 {
			a.deliverNewest(to, from)
		}
	case strike:
		a.strike()
	case tick:
		a.tick(a.actor())
	case sprint:
		id := a.actor()
		for range 2 + a.dice.Roll(longestSprint-1) {
			a.tick(id)
		}
	case deliver:
		a.onLink(traces.StepDeliver)
	case drop:
		a.onLink(traces.StepDrop)
	case duplicate:
		a.onLink(traces.StepDuplicate)
	case propose:
		a.propose()
	case crash:
		if id := a.anyNode(); a.try(traces.Step{Kind: traces.StepCrash, Node: id}) && a.dice.Roll(2) == 1 {
			a.try(traces.Step{Kind: traces.StepRestart, Node: id})
		}
	case restart:
		a.try(traces.Step{Kind: traces.StepRestart, Node: a.anyNode()})
	case change:
		a.change()
	case forget:
		a.forget()
	case rejoin:
		a.rejoin()
	}
}

func (a *attack) anyNode() traces.NodeID { return traces.NodeID(a.dice.Roll(a.members)) }

func (a *attack) actor() traces.NodeID {
	if a.weather.racer != traces.NoNode && a.dice.Roll(8) > 0 {
		return a.weather.racer
	}
	return a.anyNode()
}

func (a *attack) propose() {
	id, count := a.actor(), 1
	if a.weather.burst {
		count = pick(a.dice, 2, 2, 2, 3, 3, 3, 4, 4, 4, 6, 6, 8, 8, 12, 16, traces.MaxPending+2)
	}
	count = min(count, a.mix.offers)
	a.mix.offers -= count
	for range count {
		a.try(traces.Step{Kind: traces.StepPropose, Node: id})
		if a.weather.burst && a.dice.Roll(count) == 0 {
			id = a.anyNode()
		}
	}
}

// tick reports whether a push was sent.
func (a *attack) tick(from traces.NodeID) (to traces.NodeID, sent bool) {
	to = traces.NoNode
	if a.members > 1 {
		to = traces.NodeID((int(from) + 1 + a.dice.Roll(a.members-1)) % a.members)
	}
	return to, a.try(traces.Step{Kind: traces.StepTick, Node: from, Peer: to}) && to != traces.NoNode
}

// deliverNewest reports whether the message reached a running node.
func (a *attack) deliverNewest(from, to traces.NodeID) bool {
	step := traces.Step{Kind: traces.StepDeliver, Node: from, Peer: to, Index: len(a.world.Link(from, to)) - 1}
	if !a.weather.blocks(from, to) {
		return a.try(step) && !a.world.Down(to)
	}
	if a.mix.severs {
		step.Kind = traces.StepDrop
		a.try(step)
	}
	return false
}

func (a *attack) onLink(kind traces.StepKind) {
	if step, found := a.anyMessage(kind, a.mix.order); found {
		a.try(step)
	}
}

// anyMessage picks a message in flight. One that a partition blocks can only be dropped.
func (a *attack) anyMessage(kind traces.StepKind, order order) (step traces.Step, found bool) {
	links := a.busy
	if !a.mix.severs && a.weather.side != (group{}) {
		a.open = a.open[:0]
		for _, l := range a.busy {
			if !a.weather.blocks(l.ends()) {
				a.open = append(a.open, l)
			}
		}
		links = a.open
	}
	if len(links) == 0 {
		return step, false
	}
	step.Kind = kind
	step.Node, step.Peer = pick(a.dice, links...).ends()
	if a.weather.blocks(step.Node, step.Peer) {
		step.Kind = traces.StepDrop
	}
	switch waiting := len(a.world.Link(step.Node, step.Peer)); order {
	case newestFirst:
		step.Index = waiting - 1
	case anyOrder:
		step.Index = a.dice.Roll(waiting)
	}
	return step, true
}

// heal ends the faults and demands progress. With faults, a minority may be down for good.
func (a *attack) heal(faults bool) {
	var gone group
	if faults && !a.world.NeedsEveryNode() {
		for range a.dice.Roll((a.members + 1) / 2) {
			gone.add(a.anyNode())
		}
	}
	for id := range traces.NodeID(a.members) {
		if gone.has(id) {
			a.try(traces.Step{Kind: traces.StepCrash, Node: id})
		} else {
			a.try(traces.Step{Kind: traces.StepRestart, Node: id})
		}
	}
	a.try(traces.Step{Kind: traces.StepHeal, Seed: uint64(a.dice.Roll(256))})
}
