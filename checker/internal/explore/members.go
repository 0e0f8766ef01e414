package explore

// This file is the moves that change the members or make a node forget. Each is the schedule step of its name.

import (
	"slices"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// marker is a marker in few bits: the node that drew it, and its number in the run, from 1.
type marker uint16

func newMarker(node traces.NodeID, number int) marker { return marker(node)<<8 | marker(number) }

// payload is the one that a schedule would draw. No marker is the zero payload.
func (k marker) payload() (payload traces.Hash) {
	if k != 0 {
		payload = traces.SchedulePayload(traces.NodeID(k>>8), uint64(k&0xff))
		payload[0] = 1
	}
	return payload
}

// nextMarker is fresh, since every step that draws one is counted.
func (s *State) nextMarker(node traces.NodeID) marker {
	return newMarker(node, int(s.Restores)+int(s.Abstentions)+int(s.Regroups)+1)
}

func (l *Local) abstains() bool { return l.State.Marker != traces.Hash{} }

// after returns what a node remembers once a step has taken it to a state and a ledger.
func (l *Local) after(in input, state *traces.State, ledger []*traces.Block) History {
	h := l.History
	if in.kind == traces.Abstain && in.marker != 0 {
		h.marker = in.marker
	} else if in.restores && l.Backup != nil {
		h.marker = l.Backup.marker
	}
	if len(l.Ledger) > len(h.Lost) {
		h.Lost = l.Ledger
	}
	if len(ledger) >= len(h.Lost) {
		h.Lost = nil
	}
	if h.Forgot = h.Forgot || in.restores; state.Marker == (traces.Hash{}) {
		h.Forgot, h.marker = false, 0
	}
	return h
}

// backup returns the node as a restore would find it.
func (m *machine) backup(l *Local) *Local {
	if l.Backup != nil {
		return l.Backup
	}
	return &Local{Node: l.Node, State: m.node(l.Node).Init()}
}

// backUp copies a node's disk, which holds no voters.
func (m *machine) backUp(l *Local) *Edge {
	disk, h := l.State.Clone(), l.History
	for _, slot := range disk.Slots {
		clear(slot.Voters)
	}
	h.Backup = m.local(l.Node, &disk, l.Ledger, History{marker: l.marker})
	return &Edge{From: l, To: m.local(l.Node, &l.State, l.Ledger, h)}
}

// memberProposals visits the proposals at time t that carry a change or a marker.
func (m *mover) memberProposals(s *State, l *Local, t int, visit visitor) {
	propose := func(kind traces.StepKind, about traces.NodeID, in input) {
		in.kind, in.argument = traces.Propose, uint32(t)
		if e := m.edge(l, in, nil); e.To != l {
			m.take(s, Move{Kind: kind, Edge: e, About: about}, -1, visit)
		}
	}
	changes := 0
	for _, other := range s.Nodes {
		for _, b := range other.Made {
			if b.Change.Kind != traces.NoChange {
				changes++
			}
		}
	}
	cluster := refinement.Cluster{Rules: &m.rules, Founders: m.bounds.Nodes}
	for _, other := range s.Nodes {
		if other.abstains() {
			propose(traces.StepMark, other.Node, input{marker: other.marker})
		}
		for kind := traces.Add; kind <= traces.Remove && changes < m.bounds.Changes; kind++ {
			// A change without effect leaves the voters as an ordinary block does.
			if change := (traces.Change{Kind: kind, Node: other.Node}); cluster.Apply(l.State.Roster, change) != l.State.Roster {
				propose(traces.StepAdd+traces.StepKind(kind-traces.Add), other.Node, input{change: change})
			}
		}
	}
}

// forgettings visits the backups, restores, abstentions and regroups.
func (m *mover) forgettings(s *State, visit visitor) {
	b := &m.bounds
	for _, l := range s.Nodes {
		if int(s.Backups) < b.Backups {
			m.take(s, Move{Kind: traces.StepBackup, Edge: m.edge(l, input{kind: backingUp}, nil)}, -1, visit)
		}
		abstain := input{kind: traces.Abstain, marker: s.nextMarker(l.Node)}
		if int(s.Abstentions) < b.Abstentions {
			m.take(s, Move{Kind: traces.StepAbstain, Edge: m.edge(l, abstain, nil)}, -1, visit)
		}
		if kind := traces.StepRestore; int(s.Restores) < b.Restores {
			if abstain.restores = true; b.Unnoticed {
				kind, abstain.marker = traces.StepRollback, 0
			}
			m.take(s, Move{Kind: kind, Edge: m.edge(l, abstain, nil)}, -1, visit)
		}
		if int(s.Regroups) < b.Regroups && l.State.Pref.Height < uint64(b.Heights) {
			m.regroups(s, l, visit)
		}
	}
}

func (m *mover) regroups(s *State, leader *Local, visit visitor) {
	next := &m.next
	next.copyFrom(s)
	// Its block has no rival, so its t does not matter.
	if move, allowed := m.regroup(next.Nodes, leader.Node, s.nextMarker(leader.Node), m.earliest(leader)); allowed {
		next.Regroups++
		visit(move, next)
	}
}

func statesOf(nodes []*Local) (states []*traces.State, forgetful []bool) {
	for _, l := range nodes {
		states, forgetful = append(states, &l.State), append(forgetful, l.Forgot)
	}
	return states, forgetful
}

// regroup changes the nodes in place, if the rules allow it. The answers to the leader's pushes are lost.
func (s *stepper) regroup(nodes []*Local, leader traces.NodeID, k marker, t int) (move Move, allowed bool) {
	states, forgetful := statesOf(nodes)
	all, err := lockstep.Regroupers(s.node(leader), states, forgetful)
	if err != nil {
		return move, false
	}
	move.together = new([]*Edge)
	take := func(e *Edge) *Edge {
		nodes[e.To.Node], *move.together = e.To, append(*move.together, e)
		return e
	}
	for _, id := range all {
		if nodes[id].abstains() {
			take(s.edge(nodes[id], input{kind: traces.Abstain, marker: k}, nil))
		}
	}
	move.Kind, move.Edge = traces.StepRegroup, take(s.edge(nodes[leader], input{kind: traces.Regroup, argument: uint32(t), marker: k}, nil))
	for _, id := range slices.DeleteFunc(all, func(id traces.NodeID) bool { return id == leader }) {
		if push := take(s.step(nodes[leader], traces.Tick, int(id))).Sent; push != nil {
			take(s.receive(nodes[id], push))
		}
	}
	return move, true
}

// Milestones is a set of things that a search has reached. Without them, bounds that allow a move say little about it.
type Milestones uint8

var milestoneWords = []string{
	"a change of members is confirmed", "a block on top of a change is confirmed", "a node that forgot votes rejoins", "the nodes regroup",
}

// Words lists the set for people.
func (m Milestones) Words() (words []string) {
	for i, text := range milestoneWords {
		if m&(1<<i) != 0 {
			words = append(words, text)
		}
	}
	return words
}

func milestonesOf(e *Edge) (reached Milestones) {
	if len(e.confirmed) == 0 {
		return 0
	}
	for i, happened := range []bool{e.To.State.Roster != nil, e.From.State.Roster != nil, e.From.Forgot && !e.To.Forgot, e.input.kind == traces.Regroup} {
		if happened {
			reached |= 1 << i
		}
	}
	return reached
}
