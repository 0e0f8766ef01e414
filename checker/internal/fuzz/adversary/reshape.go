package adversary

// This file is the moves that change who votes: changes of members, amnesia, and the ways back from it.

import "github.com/becp/becp/traces"

// drawReshaping lets one small run of quorum in five change its members or, with faults, restore old disks.
func (m *mix) drawReshaping(d Dice, plan *Plan) {
	if plan.Rules.Base != traces.Quorum || m.members > smallCluster || d.Roll(5) < 4 {
		return
	}
	kinds := 1 + d.Roll(3)
	if kinds&1 != 0 && !plan.Sides.NoChanges {
		m.spares, m.weights[change] = d.Roll(3), pick(d, 2, 4, 8)
	}
	if kinds&2 != 0 && plan.Faults && !plan.Sides.NoAbstain {
		m.weights[forget], m.weights[rejoin] = pick(d, 1, 2, 4), pick(d, 2, 8)
	}
	// A change or a marker does nothing until it is confirmed, which takes whole exchanges.
	m.weights[exchange] = max(m.weights[exchange], pick(d, 8, 32, 64))
}

// change mostly proposes what would have an effect on the proposer's roster, and sometimes anything.
func (a *attack) change() {
	step := traces.Step{Node: a.actor(), Peer: a.anyNode()}
	roster := a.world.State(step.Node).Roster
	if roster == nil {
		roster = &traces.Roster{Next: traces.NodeID(a.world.Founders())}
	}
	switch roll := a.dice.Roll(8); {
	case roll == 0:
		step.Kind = pick(a.dice, traces.StepAdd, traces.StepPromote, traces.StepDemote, traces.StepRemove)
	case roll < 4 && len(roster.Learners) > 0:
		step.Kind, step.Peer = traces.StepPromote, pick(a.dice, roster.Learners...)
	case roll < 6 && int(roster.Next) < a.members:
		step.Kind, step.Peer = traces.StepAdd, roster.Next
	default:
		step.Kind = pick(a.dice, traces.StepDemote, traces.StepRemove)
	}
	a.try(step)
}

func (a *attack) forget() {
	kind := pick(a.dice, traces.StepBackup, traces.StepBackup, traces.StepRestore, traces.StepRestore, traces.StepAbstain)
	a.try(traces.Step{Kind: kind, Node: a.anyNode()})
}

func (a *attack) rejoin() {
	id := a.anyNode()
	switch {
	case !a.world.Abstains(id):
	case a.dice.Roll(3) > 0:
		a.try(traces.Step{Kind: traces.StepMark, Node: a.actor(), Peer: id})
	case a.try(traces.Step{Kind: traces.StepRegroup, Node: id}):
		for peer := range traces.NodeID(a.members) { // each voter answered its push
			a.track(peer, id)
		}
	}
}
