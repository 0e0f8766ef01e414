package adversary

import "github.com/becp/becp/traces"

// duel is a run that keeps rival blocks fighting. Blind runs confirm too soon to reach the
// states that lie several lost forks deep, so a duel looks ahead and picks its deliveries.
type duel struct {
	looks    int // messages that a strike chooses among
	patience int // one strike in this many may confirm a block
	eager    int // in how many of 8 cases an upset node proposes
	echoes   int // how many pushes an upset node sends, in quarters
}

func (m *mix) drawDuel(d Dice) {
	m.members = pick(d, 3, 3, 3, 3, 3, 3, 3, 3, 4, 5, 5, 7)
	m.steps = pick(d, 60, 100, 160)
	m.storms = pick(d, 0, 0, 3)
	m.weights[strike], m.weights[tick], m.weights[propose] = 32, pick(d, 1, 4), pick(d, 1, 4)
	m.duel = duel{looks: pick(d, 2, 4, 8), patience: pick(d, 1, 3, 10), eager: pick(d, 1, 2, 4), echoes: pick(d, 6, 8)}
}

func (a *attack) openDuel() {
	for id := range traces.NodeID(a.members) {
		if a.dice.Roll(4) > 0 {
			a.proposeAndEcho(id)
		}
	}
}

// upset ranks what a delivery would do.
type upset int

const (
	settles upset = iota // it would end the fight, so it is held back
	changesNothing
	advances
	overturns
)

func (a *attack) strike() {
	var best traces.Step
	most, mayConfirm := settles, a.dice.Roll(a.mix.duel.patience) == 0
	for n := 0; n < a.mix.duel.looks && most < overturns; n++ {
		step, found := a.anyMessage(traces.StepDeliver, anyOrder)
		if !found || step.Kind != traces.StepDeliver || a.world.Down(step.Peer) {
			continue
		}
		if u := upsetBy(a.world.Preview(a.world.Link(step.Node, step.Peer)[step.Index].Message), mayConfirm); u > most {
			best, most = step, u
		}
	}
	if most == settles {
		return
	}
	if a.mix.weights[duplicate] > 0 {
		a.try(traces.Step{Kind: traces.StepDuplicate, Node: best.Node, Peer: best.Peer, Index: best.Index})
	}
	a.try(best)
	if most >= advances {
		a.echo(best.Peer)
		if a.dice.Roll(8) < a.mix.duel.eager {
			a.proposeAndEcho(best.Peer)
		}
	}
}

func upsetBy(effects []traces.Effect, mayConfirm bool) upset {
	u := changesNothing
	for _, e := range effects {
		switch {
		case e.Kind == traces.CaughtUp, e.Kind == traces.Decided && !mayConfirm:
			return settles
		case e.Kind == traces.Discarded, e.Kind == traces.RoundRaised:
			u = overturns
		case e.Kind != traces.Ignored:
			u = max(u, advances)
		}
	}
	return u
}

func (a *attack) proposeAndEcho(id traces.NodeID) {
	a.try(traces.Step{Kind: traces.StepPropose, Node: id})
	a.echo(id)
}

// echo puts a node's present state in flight, to be delivered when it hurts most.
func (a *attack) echo(id traces.NodeID) {
	for peer := range traces.NodeID(a.members) {
		if peer != id && a.dice.Roll(4*(a.members-1)) < a.mix.duel.echoes {
			a.try(traces.Step{Kind: traces.StepTick, Node: id, Peer: peer})
		}
	}
}
