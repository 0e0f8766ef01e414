package explore

// This file runs the model, and remembers each step that it has taken.

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// StepFunc is the shape of model.Node.Step.
type StepFunc func(model.Node, traces.State, traces.Input, traces.Ledger) (traces.State, traces.Output)

// Edge is one step of one node. It never changes.
type Edge struct {
	From, To *Local
	Received *Message
	Sent     *Message
	Effects  []traces.Effect

	confirmed []*traces.Block
	input     input
	whole     *traces.Transition // kept only for Own
	broken    nameSet            // all but disagreement with other nodes
	spent     bool               // Received can never change this node again
}

// Confirmed returns the blocks that the step appended to the ledger.
func (e *Edge) Confirmed() []*traces.Block { return e.confirmed }

// input is a kind of step with its time, peer or message id.
type input struct {
	kind     traces.InputKind
	argument uint32
	change   traces.Change
	marker   marker // to wait for, or to propose
	restores bool
}

// backingUp is a kind of input that never reaches the model.
const backingUp traces.InputKind = 7

// machine is shared by all workers.
type machine struct {
	rules  traces.Rules
	bounds Bounds
	model  StepFunc
	own    *Own
	order  sync.Map // whether the first of two hashes beats the second
	// sendingMatters is set if the model belies the reasons for which a lasting
	// network may send early. A search of that network then proves nothing.
	sendingMatters atomic.Bool

	mu       sync.Mutex
	locals   pool[Local]
	messages pool[Message]
	edges    map[uint64]*Edge
	proposed map[traces.Hash]*traces.Block // in any run
}

func newMachine(p *Problem) *machine {
	m := &machine{rules: p.Rules, bounds: p.Bounds, model: p.Model, own: p.Own, edges: map[uint64]*Edge{}, proposed: map[traces.Hash]*traces.Block{}}
	if m.model == nil {
		m.model = lockstep.StepModel
	}
	return m
}

func (m *machine) node(id traces.NodeID) model.Node {
	return model.Node{Rules: m.rules, Members: m.bounds.Nodes, ID: id}
}

func (m *machine) local(node traces.NodeID, state *traces.State, ledger []*traces.Block, h History) *Local {
	d := localDigest(node, state, ledger, &h)
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.locals.intern(d, func(i identity) *Local {
		return &Local{identity: i, Node: node, State: *state, Ledger: ledger, History: h}
	})
}

func (m *machine) message(content *traces.Message) *Message {
	if content == nil {
		return nil
	}
	d := messageDigest(content)
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.messages.intern(d, func(i identity) *Message { return &Message{identity: i, Message: content} })
}

// bytes estimates the memory held, from typical sizes.
func (m *machine) bytes() int64 {
	const perLocal, perMessage, perEdge = 560, 400, 200
	return int64(perLocal*len(m.locals.byID) + perMessage*len(m.messages.byID) + perEdge*len(m.edges))
}

// transition runs the model.
func (m *machine) transition(from *Local, in input, received *Message) *traces.Transition {
	t := &traces.Transition{Node: from.Node, Input: traces.Input{Kind: in.kind}, Before: from.State}
	switch in.kind {
	case traces.Propose:
		t.Input.Time, t.Input.Payload = uint64(in.argument), traces.SchedulePayload(from.Node, uint64(len(from.Made)))
		if t.Input.Change = in.change; in.marker != 0 {
			t.Input.Payload = in.marker.payload()
		}
	case traces.Regroup, traces.Abstain:
		if t.Input.Time, t.Input.Payload = uint64(in.argument), in.marker.payload(); in.restores {
			t.Input.Backup = &m.backup(from).State
		}
	case traces.Tick:
		t.Input.Peer = traces.NodeID(in.argument)
	case traces.Receive:
		t.Input.Message = received.Message
	}
	t.After, t.Output = m.model(m.node(from.Node), from.State, t.Input, ledger(m.ledgerBefore(from, in)))
	if !m.bounds.countsTicks(&m.rules) {
		t.After.Ticks = 0 // no rule reads it, and t is chosen freely
	}
	return t
}

func (m *machine) ledgerBefore(from *Local, in input) []*traces.Block {
	if in.restores {
		return m.backup(from).Ledger
	}
	return from.Ledger
}

// ledger is a short list of blocks in order of confirmation.
type ledger []*traces.Block

// At implements traces.Ledger.
func (l ledger) At(height uint64) *traces.Block {
	for _, b := range slices.Backward(l) {
		if b.Height == height {
			return b
		}
	}
	return nil
}

func (m *machine) newEdge(from *Local, in input, received *Message) *Edge {
	if in.kind == backingUp {
		return m.backUp(from)
	}
	t := m.transition(from, in, received)
	lasting := received != nil && m.bounds.lasting(&m.rules)
	if lasting {
		m.checkAnswer(from, t)
	}
	ledger := append(slices.Clip(m.ledgerBefore(from, in)), t.Output.Confirmed...)
	h := from.after(in, &t.After, ledger)
	for _, effect := range t.Output.Effects {
		if effect.Kind == traces.Proposed {
			h.Made = append(slices.Clip(h.Made), effect.Block)
			m.mu.Lock()
			m.proposed[effect.Block.Hash] = effect.Block
			m.mu.Unlock()
		}
	}
	e := &Edge{
		From: from, To: m.local(from.Node, &t.After, ledger, h), confirmed: t.Output.Confirmed,
		Received: received, Sent: m.message(t.Output.Send), Effects: t.Output.Effects, input: in,
		broken: m.judge(t, from, []*Local{from}),
		spent:  lasting && m.looksSpent(&from.State, received.Message),
	}
	if m.own != nil {
		e.whole = t
	}
	return e
}

// judge runs the invariants on a step, against the ledgers of the given nodes.
func (m *machine) judge(t *traces.Transition, from *Local, cluster []*Local) nameSet {
	var broken nameSet
	for _, b := range invariant.Check(&m.rules, t, &facts{m, t, from, cluster}) {
		broken |= setOf(b.Invariant)
	}
	return broken
}

// Block returns a block that was proposed in some run, or nil.
func (m *machine) Block(hash traces.Hash) *traces.Block {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.proposed[hash]
}

// cacheBits sizes the tables that a worker keeps to itself, so that most steps take no lock.
const cacheBits = 16

func cacheIndex(key uint64) uint64 { return key * 0x9e3779b97f4a7c15 >> (64 - cacheBits) }

// stepper is one worker's way to the machine.
type stepper struct {
	*machine
	recent [1 << cacheBits]struct {
		key  uint64
		edge *Edge
	}
}

func edgeKey(from *Local, in input) uint64 {
	// Only a receipt has an argument of more than 8 bits, and it has nothing else.
	details := uint64(in.argument) | uint64(in.change.Kind)<<8 | uint64(in.change.Node)<<11 | uint64(in.marker)<<14
	if in.restores {
		details |= 1 << 25
	}
	return uint64(from.id)<<32 | details<<3 | uint64(in.kind)
}

func (s *stepper) step(from *Local, kind traces.InputKind, argument int) *Edge {
	return s.edge(from, input{kind: kind, argument: uint32(argument)}, nil)
}

func (s *stepper) receive(from *Local, m *Message) *Edge {
	return s.edge(from, input{kind: traces.Receive, argument: m.id}, m)
}

func (s *stepper) edge(from *Local, in input, received *Message) *Edge {
	key := edgeKey(from, in)
	recent := &s.recent[cacheIndex(key)]
	if recent.key == key && recent.edge != nil {
		return recent.edge
	}
	s.mu.Lock()
	e := s.edges[key]
	s.mu.Unlock()
	if e == nil {
		e = s.newEdge(from, in, received) // two workers may both do this, and get equal edges
		s.mu.Lock()
		s.edges[key] = e
		s.mu.Unlock()
	}
	recent.key, recent.edge = key, e
	return e
}
