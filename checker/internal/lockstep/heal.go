package lockstep

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/traces"
)

func (w *World) live() []traces.NodeID {
	var live []traces.NodeID
	for id := range traces.NodeID(len(w.nodes)) {
		if !w.Down(id) {
			live = append(live, id)
		}
	}
	return live
}

func (w *World) refuseHeal() error {
	if w.NeedsEveryNode() {
		return w.refuseHealOfMembers()
	}
	if live := len(w.live()); 2*live <= len(w.nodes) {
		return fmt.Errorf("progress needs a live majority, but only %d of %d nodes are running", live, len(w.nodes))
	}
	return nil
}

// heal runs fair cycles until nothing is pending. Then a node proposes and it does so
// again, because a cluster that has lost its blocks has nothing pending either.
func (w *World) heal(step traces.Step) {
	random := rand.NewPCG(step.Seed, 0)
	live := w.live()
	for range 2 { // pushes, and then the pulls that answer them
		for from := range traces.NodeID(len(w.nodes)) {
			for to := range traces.NodeID(len(w.nodes)) {
				w.flush(from, to)
			}
		}
	}
	cycles, stalled := w.settle(live, random, 0, 0)
	if stalled == "" {
		goal := w.monitor.Highest() + 1
		if able := slices.DeleteFunc(slices.Clone(live), func(id traces.NodeID) bool { return !w.MayPropose(id) }); len(able) > 0 {
			w.take(traces.Step{Kind: traces.StepPropose, Node: able[random.Uint64()%uint64(len(able))]})
		}
		cycles, stalled = w.settle(live, random, cycles, goal)
	}
	if w.cutShort() {
		return
	}
	w.Coverage.Heals++
	w.Coverage.LongestHeal = max(w.Coverage.LongestHeal, cycles)
	w.event = Event{Number: w.number, Step: step}
	if stalled != "" && invariant.Applies(&w.Rules, traces.Progress) {
		w.note(invariant.Break{Invariant: traces.Progress, Detail: fmt.Sprintf("after %d fair cycles, %s", cycles, stalled)})
	}
	w.publish()
}

func (w *World) cutShort() bool { return w.interrupted != nil && w.interrupted() }

// settle returns the cycles used so far, and what is still pending if they ran out.
func (w *World) settle(live []traces.NodeID, random *rand.PCG, cycles int, goal uint64) (int, string) {
	for ; ; cycles++ {
		stalled := ""
		for i := 0; i < len(live) && stalled == ""; i++ {
			stalled = invariant.Stalled(live[i], w.State(live[i]), max(goal, w.monitor.Highest()))
			if stalled == "" && w.Abstains(live[i]) {
				stalled = fmt.Sprintf("node %d still abstains", live[i])
			}
		}
		if stalled == "" || cycles == invariant.ProgressCycles || w.cutShort() {
			return cycles, stalled
		}
		w.helpRejoin(live, cycles)
		w.fairCycle(live, random)
	}
}

// fairCycle draws peers from all members, since no node knows who is down.
func (w *World) fairCycle(live []traces.NodeID, random *rand.PCG) {
	members := uint64(len(w.nodes))
	if members == 1 {
		w.take(traces.Step{Kind: traces.StepTick, Peer: traces.NoNode})
		return
	}
	peers := make([]traces.NodeID, len(live))
	for i, id := range live {
		peers[i] = traces.NodeID((uint64(id) + 1 + random.Uint64()%(members-1)) % members)
		w.take(traces.Step{Kind: traces.StepTick, Node: id, Peer: peers[i]})
	}
	for i, id := range live {
		w.flush(id, peers[i])
	}
	for i, id := range live {
		w.flush(peers[i], id)
	}
}

func (w *World) flush(from, to traces.NodeID) {
	for len(w.Link(from, to)) > 0 {
		w.take(traces.Step{Kind: traces.StepDeliver, Node: from, Peer: to})
	}
}
