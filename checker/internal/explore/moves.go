package explore

// This file is the Next of the spec: the steps of the nodes and of the network, within the bounds.

import (
	"fmt"

	"github.com/becp/becp/traces"
)

// Move is one step of the cluster.
type Move struct {
	Kind    traces.StepKind
	Edge    *Edge    // nil if only the network moved
	Message *Message // delivered, dropped or duplicated

	About    traces.NodeID // whom a change or a marker is for
	together *[]*Edge      // of a regroup: the steps of all nodes in order, with Edge among them
}

// edges lists the steps of nodes that make up the move.
func (m *Move) edges() []*Edge {
	switch {
	case m.together != nil:
		return *m.together
	case m.Edge == nil:
		return nil
	}
	return []*Edge{m.Edge}
}

// String spells the move much as a schedule would.
func (m Move) String() string {
	switch {
	case m.Message != nil:
		return fmt.Sprintf("%s %d %d (a %s)", m.Kind, m.Message.From, m.Message.To, m.Message.Kind)
	case m.Kind == traces.StepTick:
		return fmt.Sprintf("%s %d %d", m.Kind, m.Edge.From.Node, m.Edge.input.argument)
	case m.Kind.ProposesFor():
		return fmt.Sprintf("%s %d %d (t=%d)", m.Kind, m.Edge.From.Node, m.About, m.Edge.input.argument)
	case m.Kind == traces.StepPropose:
		return fmt.Sprintf("%s %d (t=%d)", m.Kind, m.Edge.From.Node, m.Edge.input.argument)
	}
	return fmt.Sprintf("%s %d", m.Kind, m.Edge.From.Node)
}

// mover lists the successors of states. It belongs to one worker.
type mover struct {
	stepper
	lasting *lastingNet // nil if each message is delivered once
	next    State
}

// visitor is told of a successor, which is valid only during the call.
type visitor func(Move, *State)

func (m *mover) initial() *State {
	s := new(State)
	for id := range traces.NodeID(m.bounds.all()) {
		state := m.node(id).Init()
		s.Nodes = append(s.Nodes, m.local(id, &state, nil, History{}))
	}
	if m.lasting != nil {
		m.greet(s)
	}
	return s
}

// successors visits them in an order that depends only on the content of s.
func (m *mover) successors(s *State, visit visitor) {
	m.proposals(s, visit)
	if m.lasting == nil {
		m.ticks(s, visit)
	}
	for i, message := range s.Net {
		if i == 0 || message != s.Net[i-1] {
			m.messageMoves(s, i, visit)
		}
	}
	if s.Restarts < m.bounds.Restarts {
		for _, l := range s.Nodes {
			m.take(s, Move{Kind: traces.StepRestart, Edge: m.step(l, traces.Restart, 0)}, -1, visit)
		}
	}
	if m.bounds.forgets() {
		m.forgettings(s, visit)
	}
}

// earliest is the lowest t that a node may give its next block under quorum, where its clock does not run back.
func (m *machine) earliest(l *Local) int {
	if len(l.Made) == 0 {
		return 0
	}
	return int(l.Made[len(l.Made)-1].Time)
}

func (m *mover) proposals(s *State, visit visitor) {
	blocks := 0
	for _, l := range s.Nodes {
		blocks += len(l.Made)
	}
	if blocks-int(s.Regroups) >= m.bounds.Blocks {
		return
	}
	for _, l := range s.Nodes {
		if !m.bounds.mayPropose(l.Node) || l.State.Pref.Height >= uint64(m.bounds.Heights) {
			continue
		}
		first, last := int(l.State.Ticks), int(l.State.Ticks)
		if !m.bounds.countsTicks(&m.rules) {
			first, last = m.earliest(l), m.bounds.Time
		}
		for t := first; t <= last; t++ {
			if e := m.step(l, traces.Propose, t); e.To != l {
				m.take(s, Move{Kind: traces.StepPropose, Edge: e}, -1, visit)
			}
			if m.bounds.movesMembers() {
				m.memberProposals(s, l, t, visit)
			}
		}
	}
}

func (m *mover) hasRoom(s *State) bool {
	return m.bounds.InFlight == 0 || len(s.Net) < m.bounds.InFlight
}

func (m *mover) ticks(s *State, visit visitor) {
	var ticks uint64
	for _, l := range s.Nodes {
		ticks += l.State.Ticks
	}
	if !m.hasRoom(s) || m.bounds.countsTicks(&m.rules) && ticks >= uint64(m.bounds.Ticks) {
		return
	}
	for _, l := range s.Nodes {
		for peer := range s.Nodes {
			if peer != int(l.Node) {
				m.take(s, Move{Kind: traces.StepTick, Edge: m.step(l, traces.Tick, peer)}, -1, visit)
			}
		}
	}
}

func (m *mover) messageMoves(s *State, i int, visit visitor) {
	message := s.Net[i]
	if e := m.receive(s.Nodes[message.To], message); m.withinRounds(&e.To.State) {
		m.take(s, Move{Kind: traces.StepDeliver, Edge: e, Message: message}, i, visit)
	}
	if m.lasting != nil {
		return
	}
	if m.bounds.Loss {
		m.next.copyFrom(s)
		m.next.unpost(i)
		visit(Move{Kind: traces.StepDrop, Message: message}, &m.next)
	}
	if s.Duplicates < m.bounds.Duplicates && m.hasRoom(s) {
		m.next.copyFrom(s)
		m.next.post(message)
		m.next.Duplicates++
		visit(Move{Kind: traces.StepDuplicate, Message: message}, &m.next)
	}
}

func (m *mover) withinRounds(s *traces.State) bool {
	for i := range s.Slots {
		if s.Slots[i].Round > uint64(m.bounds.Rounds) {
			return false
		}
	}
	return true
}

// take visits the state after a node's step. A delivery names the position of its message.
func (m *mover) take(s *State, move Move, position int, visit visitor) {
	e, next := move.Edge, &m.next
	if m.lasting != nil && e.To == e.From && e.broken == 0 {
		return
	}
	next.copyFrom(s)
	next.Nodes[e.To.Node] = e.To
	switch move.Kind {
	case traces.StepRestart:
		next.Restarts++
	case traces.StepBackup:
		next.Backups++
	case traces.StepRestore, traces.StepRollback:
		next.Restores++
	case traces.StepAbstain:
		next.Abstentions++
	}
	if m.lasting != nil {
		m.announce(next, e.To)
	} else {
		if position >= 0 {
			next.unpost(position)
		}
		if e.Sent != nil {
			next.post(e.Sent)
		}
	}
	visit(move, next)
}
