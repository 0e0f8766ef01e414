package audit

// This file edits schedules without regard to any rules. Every push is answered,
// so which steps can be taken is the same under all of them.

import (
	"math/rand/v2"
	"slices"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/traces"
)

// newest, as a step's Index, is the last message on its link.
const newest = -1

// legal drops the steps that cannot be taken, and ends at a heal. A position past the end of a link becomes its last.
func legal(nodes int, steps []traces.Step) probe.Schedule {
	type link struct{ from, to traces.NodeID }
	var (
		s        = probe.Schedule{Nodes: nodes}
		down     = make([]bool, nodes)
		inFlight = map[link][]bool{} // whether each message is a push
	)
	for _, step := range steps {
		forth, back := link{step.Node, step.Peer}, link{step.Peer, step.Node}
		switch messages := inFlight[forth]; {
		case step.Kind == traces.StepHeal:
			s.Steps = append(s.Steps, step)
			return s
		case step.Kind.OnLink() && len(messages) == 0, !step.Kind.OnLink() && down[step.Node] != (step.Kind == traces.StepRestart):
			continue
		case step.Kind.OnLink():
			if step.Index == newest || step.Index >= len(messages) {
				step.Index = len(messages) - 1
			}
			push := messages[step.Index]
			if inFlight[forth] = append(messages, push); step.Kind != traces.StepDuplicate {
				inFlight[forth] = slices.Delete(messages, step.Index, step.Index+1)
			}
			if step.Kind == traces.StepDeliver && push && !down[step.Peer] {
				inFlight[back] = append(inFlight[back], false)
			}
		case step.Kind == traces.StepTick:
			inFlight[forth] = append(messages, true)
		case step.Kind != traces.StepPropose:
			down[step.Node] = step.Kind == traces.StepCrash
		}
		s.Steps = append(s.Steps, step)
	}
	return s
}

// retime returns random variants of schedules in which some spells last longer. A schedule
// is timed for one psi and epsilon; one of its variants often serves for others.
func retime(schedules []probe.Schedule, seed uint64, count int) []probe.Schedule {
	random := rand.New(rand.NewPCG(seed, 0))
	var variants []probe.Schedule
	for i := range count {
		s := schedules[i%len(schedules)]
		steps, spells := s.Steps, random.IntN(4)
		if spells == 0 || random.IntN(4) == 0 {
			steps = longerSprints(steps, 1+random.IntN(6), 1+random.IntN(1<<random.IntN(6)))
		}
		for spell := range spells {
			at := len(steps)
			if spell > 0 || random.IntN(4) == 0 {
				at = 1 + random.IntN(len(steps))
			}
			before := steps[random.IntN(at):at]
			longer := slices.Repeat(oneMoreCycle(before, random.IntN(2) == 0), 1+random.IntN(1<<random.IntN(7)))
			steps = slices.Concat(steps[:at], longer, steps[at:])
		}
		variants = append(variants, legal(s.Nodes, steps))
	}
	return variants
}

// longerSprints adds unheard ticks wherever one node takes at least so many in a row, as it does to build a streak.
func longerSprints(steps []traces.Step, least, more int) []traces.Step {
	var longer []traces.Step
	inRow := 0
	for i, step := range steps {
		if longer = append(longer, step); step.Kind != traces.StepTick {
			continue
		}
		if inRow++; i+1 < len(steps) && steps[i+1].Kind == traces.StepTick && steps[i+1].Node == step.Node {
			continue
		}
		if inRow >= least {
			longer = append(longer, slices.Repeat(oneMoreCycle(steps[i:i+1], false), more)...)
		}
		inRow = 0
	}
	return longer
}

// oneMoreCycle repeats a spell's gossip, or else has its nodes tick unheard. It leaves the links as they were.
func oneMoreCycle(spell []traces.Step, gossip bool) []traces.Step {
	var cycle []traces.Step
	ticked := map[traces.NodeID]bool{}
	for _, step := range slices.Backward(spell) {
		from, to := step.Node, step.Peer
		tick := traces.Step{Kind: traces.StepTick, Node: from, Peer: to}
		onLink := func(kind traces.StepKind, from, to traces.NodeID) traces.Step {
			return traces.Step{Kind: kind, Node: from, Peer: to, Index: newest}
		}
		switch {
		case ticked[from]:
			continue
		case gossip && step.Kind == traces.StepDeliver:
			cycle = append(cycle, tick, onLink(traces.StepDeliver, from, to), onLink(traces.StepDeliver, to, from))
		case !gossip && step.Kind == traces.StepTick && to == traces.NoNode:
			cycle = append(cycle, tick)
		case !gossip && step.Kind == traces.StepTick:
			cycle = append(cycle, tick, onLink(traces.StepDrop, from, to))
		default:
			continue
		}
		ticked[from] = true
	}
	return cycle
}
