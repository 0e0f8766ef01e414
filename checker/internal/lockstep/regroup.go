package lockstep

import (
	"fmt"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// Regroupers returns the nodes that take part if the leader regroups, or why the rules forbid that now.
// It is given every node's state, and which nodes have really lost votes and not rejoined since.
func Regroupers(leader model.Node, states []*traces.State, forgetful []bool) ([]traces.NodeID, error) {
	s, member := states[leader.ID], leader
	after, _ := leader.Step(*s, traces.Input{Kind: traces.Regroup}, nil)
	var all []traces.NodeID
	for i, other := range states {
		if member.ID = traces.NodeID(i); member.ID != leader.ID && !isVoter(member, s.Roster) && !isVoter(member, after.Roster) {
			continue
		}
		if other.Tip.Hash != s.Tip.Hash || other.Pref.Hash != s.Pref.Hash {
			return nil, fmt.Errorf("every voter must have the tip and B_pref of node %d, and node %d has not", leader.ID, i)
		}
		all = append(all, member.ID)
	}
	for height := s.Tip.Height + 1; height <= after.Tip.Height; height++ {
		roster, lost := s.Roster, 0
		if height == after.Tip.Height {
			roster = after.Roster // the chain may end in a change
		}
		for _, member.ID = range all {
			if _, has := member.Seat(roster, height); has && forgetful[member.ID] {
				lost++
			}
		}
		if isAgreementQuorum(&leader.Rules, lost, leader.Seats(roster)) {
			return nil, fmt.Errorf("the voters that were restored make a quorum at height %d, so a confirmed block may be gone", height)
		}
	}
	return all, nil
}

// isVoter reports whether a node votes under a roster, at some heights if there is a committee.
func isVoter(n model.Node, roster *traces.Roster) bool {
	n.Rules.Committee = 0
	_, has := n.Seat(roster, 0)
	return has
}

func isAgreementQuorum(rules *traces.Rules, count, seats int) bool {
	return count >= refinement.Quorum(seats, rules.AgreementQuorum)
}

func (w *World) regroupers(leader traces.NodeID) ([]traces.NodeID, error) {
	states, forgetful := w.states()
	all, err := Regroupers(w.modelNode(leader), states, forgetful)
	for _, id := range all {
		if w.Down(id) {
			return nil, fmt.Errorf("every voter must take part, and node %d has crashed", id)
		}
	}
	return all, err
}

// regroup is one step of a schedule, so that nobody votes between the test of its conditions and the new block.
func (w *World) regroup(step traces.Step) {
	w.usedMembers = true
	all, _ := w.regroupers(step.Node) // the caller has asked
	marker := w.newMarker(step.Node)
	for _, id := range all {
		if w.Abstains(id) {
			w.begin(traces.Step{Kind: traces.StepAbstain, Node: id})
			w.stepNode(id, traces.Input{Kind: traces.Abstain, Payload: marker})
			w.publish()
		}
	}
	w.begin(step)
	w.stepNode(step.Node, traces.Input{Kind: traces.Regroup, Time: w.State(step.Node).Ticks, Payload: marker})
	w.publish()
	for _, id := range all {
		if id != step.Node {
			w.take(traces.Step{Kind: traces.StepTick, Node: step.Node, Peer: id})
			w.take(traces.Step{Kind: traces.StepDeliver, Node: step.Node, Peer: id, Index: len(w.Link(step.Node, id)) - 1})
		}
	}
}
