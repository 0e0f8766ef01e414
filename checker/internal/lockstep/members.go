package lockstep

// This file is the steps of a schedule that change the members or make a node forget.

import (
	"errors"
	"fmt"
	"slices"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

func (w *World) modelNode(id traces.NodeID) model.Node {
	return model.Node{Rules: w.Rules, Members: w.founders, ID: id}
}

// Abstains reports whether a node waits for its marker.
func (w *World) Abstains(id traces.NodeID) bool { return w.State(id).Marker != traces.Hash{} }

// forgetful reports whether a node has really lost votes, and has not rejoined since.
func (w *World) forgetful(id traces.NodeID) bool { return w.nodes[id].restored && w.Abstains(id) }

// MayPropose reports whether a node is running, is a member in its own eyes, and does not abstain.
func (w *World) MayPropose(id traces.NodeID) bool {
	roster := w.State(id).Roster
	return !w.Down(id) && !w.Abstains(id) && (isVoter(w.modelNode(id), roster) || roster != nil && slices.Contains(roster.Learners, id))
}

func (w *World) refuseMemberStep(step traces.Step) error {
	switch {
	case w.Rules.Base != traces.Quorum:
		return fmt.Errorf("only quorum has the step %v", step.Kind)
	case step.Kind.ProposesFor() && (step.Peer < 0 || int(step.Peer) >= len(w.nodes)):
		return fmt.Errorf("the step must name nodes from 0 to %d", len(w.nodes)-1)
	case step.Kind == traces.StepBackup, step.Kind == traces.StepRestore, step.Kind == traces.StepRollback:
		return nil // a disk can be copied or put back whether or not its node runs
	case w.Down(step.Node):
		return fmt.Errorf("node %d has crashed; restart it first", step.Node)
	case step.Kind == traces.StepMark && !w.Abstains(step.Peer):
		return fmt.Errorf("node %d does not abstain, so it has no marker", step.Peer)
	case step.Kind == traces.StepRegroup:
		_, err := w.regroupers(step.Node)
		return err
	}
	return nil
}

func (w *World) takeMemberStep(step traces.Step) {
	w.usedMembers = true
	switch n := &w.nodes[step.Node]; step.Kind {
	case traces.StepMark:
		w.stepNode(step.Node, traces.Input{Kind: traces.Propose, Time: n.state.Ticks, Payload: w.State(step.Peer).Marker})
	case traces.StepBackup:
		n.backup = n.state
	case traces.StepRestore, traces.StepRollback:
		backup := n.backup
		in := traces.Input{Kind: traces.Abstain, Backup: &backup}
		if step.Kind == traces.StepRestore {
			in.Payload = w.newMarker(step.Node)
		}
		n.down, n.restored = false, true
		n.ledger = slices.Clip(n.ledger[:min(uint64(len(n.ledger)), backup.Tip.Height)])
		w.stepNode(step.Node, in)
	case traces.StepAbstain:
		n.restored = w.forgetful(step.Node)
		w.stepNode(step.Node, traces.Input{Kind: traces.Abstain, Payload: w.newMarker(step.Node)})
	default:
		w.propose(step.Node, traces.Change{Kind: traces.Add + traces.ChangeKind(step.Kind-traces.StepAdd), Node: step.Peer})
	}
}

// newMarker is a payload that no block has had, and that is not zero.
func (w *World) newMarker(id traces.NodeID) traces.Hash {
	w.markers++
	marker := traces.SchedulePayload(id, w.markers)
	marker[0] = 1
	return marker
}

// NeedsEveryNode reports whether a live majority is too little to demand progress of,
// since who must be up depends on the height, or on blocks that are not yet confirmed.
func (w *World) NeedsEveryNode() bool { return w.usedMembers || w.modelNode(0).Seats(nil) < w.founders }

func (w *World) refuseHealOfMembers() error {
	if live := len(w.live()); live < len(w.nodes) {
		return fmt.Errorf("with a committee, a change of members or a restore, progress is demanded only while every node runs, and %d of %d do", live, len(w.nodes))
	}
	if states, forgetful := w.states(); NeedsAnOperator(w.modelNode(0), states, forgetful) {
		return errors.New("the restored nodes may make a quorum, and then only an operator can bring the cluster up")
	}
	return nil
}

// NeedsAnOperator reports whether the nodes that lost votes may hold a quorum, so that the rules promise no progress.
func NeedsAnOperator(anyNode model.Node, states []*traces.State, forgetful []bool) bool {
	lost, fewestSeats := 0, len(states)
	for id, s := range states {
		seats := anyNode.Seats(s.Roster)
		if slices.ContainsFunc(s.Slots, func(slot traces.Slot) bool { return slot.Block.Change.Kind != traces.NoChange }) {
			seats = max(seats-1, 1)
		}
		if fewestSeats = min(fewestSeats, seats); forgetful[id] {
			lost++
		}
	}
	return isAgreementQuorum(&anyNode.Rules, lost, fewestSeats)
}

func (w *World) states() (states []*traces.State, forgetful []bool) {
	for id := range traces.NodeID(len(w.nodes)) {
		states, forgetful = append(states, w.State(id)), append(forgetful, w.forgetful(id))
	}
	return states, forgetful
}

// rejoinPatience is the fair cycles after which abstaining nodes give up on their markers, and regroup.
const rejoinPatience = 32

// helpRejoin does in one fair cycle what real nodes do for those that abstain.
func (w *World) helpRejoin(live []traces.NodeID, cycle int) {
	if !slices.ContainsFunc(live, w.Abstains) {
		return
	}
	if cycle%rejoinPatience == rejoinPatience-1 {
		leader := live[0]
		if _, err := w.regroupers(leader); err == nil {
			w.regroup(traces.Step{Kind: traces.StepRegroup, Node: leader})
		}
	}
	helper := slices.IndexFunc(live, w.MayPropose)
	for _, id := range live {
		if helper >= 0 && w.Abstains(id) && w.State(id).Tip.Height >= w.State(live[helper]).Tip.Height &&
			!chainHolds(w.State(live[helper]), w.State(id).Marker) {
			w.take(traces.Step{Kind: traces.StepMark, Node: live[helper], Peer: id})
		}
	}
}

func chainHolds(s *traces.State, payload traces.Hash) bool {
	return slices.ContainsFunc(s.Slots, func(slot traces.Slot) bool { return slot.Block.Payload == payload && onChain(s, slot.Block) })
}
