// Package lockstep runs a schedule on the model and the production core together.
// After every step it compares their whole state and output, and checks the invariants.
package lockstep

import (
	"errors"
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/traces"
)

// The limits on what is in flight bound the memory that a schedule can claim.
const (
	maxInFlight       = 200_000
	maxBlocksInFlight = 10_000_000 // under paper, every message carries the whole ledger
)

func blocksIn(m *traces.Message) int { return len(m.Confirmed) + len(m.Entries) + len(m.Slots) }

// Break is the first time that an invariant broke in a run.
type Break struct {
	invariant.Break
	Step int // counts from 1
}

// Packet is a message in flight.
type Packet struct {
	ID      int // counts from 1; a duplicate has its own
	Message *traces.Message
}

// Event is one thing that happened. A heal step gives many, and any other step one.
type Event struct {
	Number     int                // of the schedule's step, from 1
	Step       traces.Step        // within a heal, the tick, delivery or proposal that it took
	Transition *traces.Transition // nil if no node took a step, as when a message reaches a stopped one
	Taken      Packet             // the message delivered, dropped or duplicated
	Sent       Packet             // the message sent, or the duplicate
	Healing    bool               // the event is one of the steps within a heal
	Breaks     []Break            // the invariants that broke here for the first time
}

// World is a cluster and its network.
type World struct {
	Rules    traces.Rules
	Breaks   []Break
	Coverage Coverage
	// Abandoned is set if an implementation returned ErrAbandoned, so that the run is no pass.
	Abandoned bool
	// Watch, if set, sees every event. The event and its Transition are reused afterwards,
	// but the states, blocks and messages that they refer to never change.
	Watch func(*Event)

	sides          Sides
	founders       int
	judge          Judge
	healing        bool
	usedMembers    bool // the run has spares, or took a step that changes the members or makes a node abstain
	markers        uint64
	nodes          []node
	monitor        *invariant.Monitor
	number         int
	packets        int
	inFlight       int
	blocksInFlight int
	interrupted    func() bool // cuts a heal short; may be nil
	event          Event
	transition     traces.Transition
}

type node struct {
	model, impl Machine // impl is nil once it has left the model, which then runs on alone
	state       traces.State
	ledger      []*traces.Block
	made        uint64
	down        bool
	backup      traces.State
	restored    bool       // it lost state when it last began to abstain
	links       [][]Packet // by receiver
}

// New returns a cluster in its initial state. The rules must be valid.
func New(rules traces.Rules, members int, sides Sides) *World {
	return NewWithSpares(rules, members, 0, sides)
}

// NewWithSpares is New with more nodes, which are no members until they are added.
func NewWithSpares(rules traces.Rules, members, spares int, sides Sides) *World {
	if sides.Model == nil {
		sides.Model = newModel
	}
	if sides.Impl == nil {
		sides.Impl = newCore
	}
	w := &World{Rules: rules, sides: sides, founders: members, usedMembers: spares > 0, nodes: make([]node, members+spares), monitor: invariant.NewMonitor(rules, members)}
	for i := range w.nodes {
		n := w.modelNode(traces.NodeID(i))
		w.nodes[i] = node{model: sides.Model(n), impl: sides.Impl(n), state: n.Init(), backup: n.Init(), links: make([][]Packet, len(w.nodes))}
	}
	return w
}

// Founders returns the number of members that the cluster began with.
func (w *World) Founders() int { return w.founders }

// Members returns the number of nodes, spares included.
func (w *World) Members() int { return len(w.nodes) }

// State returns a node's state in the model.
func (w *World) State(id traces.NodeID) *traces.State { return &w.nodes[id].state }

// Ledger returns a node's blocks in order of confirmation.
func (w *World) Ledger(id traces.NodeID) []*traces.Block { return w.nodes[id].ledger }

// Down reports whether a node has crashed and not restarted.
func (w *World) Down(id traces.NodeID) bool { return w.nodes[id].down }

// Link returns the messages in flight from one node to another, oldest first.
func (w *World) Link(from, to traces.NodeID) []Packet { return w.nodes[from].links[to] }

// Preview returns what delivering a message would do to its receiver's blocks, by the model.
func (w *World) Preview(m *traces.Message) []traces.Effect {
	unanswered := *m
	unanswered.Kind = traces.Pull
	_, out := w.modelNode(m.To).Step(w.nodes[m.To].state, traces.Input{Kind: traces.Receive, Message: &unanswered}, nil)
	return out.Effects
}

// Broke returns the first break of an invariant, or nil.
func (w *World) Broke(name traces.Invariant) *Break {
	for i := range w.Breaks {
		if w.Breaks[i].Invariant == name {
			return &w.Breaks[i]
		}
	}
	return nil
}

// Apply takes one step of a schedule. If it cannot be taken, it says why and changes nothing.
func (w *World) Apply(step traces.Step) error {
	if err := w.refuse(step); err != nil {
		return err
	}
	w.number++
	switch step.Kind {
	case traces.StepHeal:
		w.healing = true
		w.heal(step)
		w.healing = false
	case traces.StepRegroup:
		w.regroup(step)
	default:
		w.take(step)
	}
	return nil
}

func (w *World) refuse(step traces.Step) error {
	member := func(id traces.NodeID) bool { return id >= 0 && int(id) < len(w.nodes) }
	alone := step.Kind == traces.StepTick && step.Peer == traces.NoNode && len(w.nodes) == 1
	switch {
	case step.Kind > traces.StepRegroup:
		return errors.New("there is no such step")
	case step.Kind == traces.StepHeal:
		return w.refuseHeal()
	case !member(step.Node), (step.Kind.OnLink() || step.Kind == traces.StepTick) && !alone && (!member(step.Peer) || step.Peer == step.Node):
		return fmt.Errorf("the step must name different nodes from 0 to %d", len(w.nodes)-1)
	case step.Kind > traces.StepHeal:
		return w.refuseMemberStep(step)
	case w.inFlight >= maxInFlight && (step.Kind == traces.StepTick || step.Kind == traces.StepDuplicate):
		return fmt.Errorf("the limit of %d messages in flight is reached", maxInFlight)
	case w.blocksInFlight >= maxBlocksInFlight && (step.Kind == traces.StepTick || step.Kind == traces.StepDuplicate || step.Kind == traces.StepDeliver):
		return fmt.Errorf("the limit of %d blocks in flight is reached", maxBlocksInFlight)
	case step.Kind.OnLink():
		if n := len(w.Link(step.Node, step.Peer)); step.Index < 0 || step.Index >= n {
			return fmt.Errorf("no message is at position %d from node %d to node %d; that link has %d in flight",
				step.Index+1, step.Node, step.Peer, n)
		}
	case step.Kind == traces.StepRestart && !w.Down(step.Node):
		return fmt.Errorf("node %d is running; crash it first", step.Node)
	case step.Kind != traces.StepRestart && w.Down(step.Node):
		return fmt.Errorf("node %d has crashed; restart it first", step.Node)
	}
	return nil
}

func (w *World) begin(step traces.Step) {
	w.event = Event{Number: w.number, Step: step, Healing: w.healing}
	w.Coverage.Steps++
}

func (w *World) take(step traces.Step) {
	w.begin(step)
	switch n := &w.nodes[step.Node]; step.Kind {
	case traces.StepPropose:
		w.propose(step.Node, traces.Change{})
	case traces.StepTick:
		w.stepNode(step.Node, traces.Input{Kind: traces.Tick, Peer: step.Peer})
	case traces.StepDeliver:
		w.unlink(step)
		if !w.Down(step.Peer) {
			w.stepNode(step.Peer, traces.Input{Kind: traces.Receive, Message: w.event.Taken.Message})
		}
	case traces.StepDrop:
		w.unlink(step)
	case traces.StepDuplicate:
		w.event.Taken = n.links[step.Peer][step.Index]
		w.post(step.Node, step.Peer, w.event.Taken.Message)
	case traces.StepCrash:
		n.down = true
	case traces.StepRestart:
		n.down = false
		w.stepNode(step.Node, traces.Input{Kind: traces.Restart})
	default:
		w.takeMemberStep(step)
	}
	w.publish()
}

func (w *World) propose(id traces.NodeID, change traces.Change) {
	n := &w.nodes[id]
	w.stepNode(id, traces.Input{Kind: traces.Propose, Time: n.state.Ticks, Payload: traces.SchedulePayload(id, n.made), Change: change})
	if len(w.transition.Output.Effects) > 0 {
		n.made++
	}
}

func (w *World) publish() {
	if w.Watch != nil {
		w.Watch(&w.event)
	}
}

func (w *World) unlink(step traces.Step) {
	link := &w.nodes[step.Node].links[step.Peer]
	w.event.Taken = (*link)[step.Index]
	*link = slices.Delete(*link, step.Index, step.Index+1)
	w.inFlight--
	w.blocksInFlight -= blocksIn(w.event.Taken.Message)
}

func (w *World) post(from, to traces.NodeID, m *traces.Message) {
	w.packets++
	w.inFlight++
	w.blocksInFlight += blocksIn(m)
	w.event.Sent = Packet{w.packets, m}
	w.nodes[from].links[to] = append(w.nodes[from].links[to], w.event.Sent)
}

func (w *World) stepNode(id traces.NodeID, in traces.Input) {
	n, t := &w.nodes[id], &w.transition
	t.Node, t.Input, t.Before = id, in, n.state
	t.After, t.Output, _ = n.model.Step(in) // the model takes every input
	n.state, n.ledger = t.After, append(n.ledger, t.Output.Confirmed...)
	w.event.Transition = t
	if n.impl != nil {
		w.compare(n, t)
	}
	for _, b := range w.monitor.Observe(t) {
		w.note(b)
	}
	w.judgeOwn(t)
	w.Coverage.observe(t)
	if m := t.Output.Send; m != nil {
		w.post(id, m.To, m)
	}
}

func (w *World) note(b invariant.Break) {
	if w.Broke(b.Invariant) == nil {
		w.Breaks = append(w.Breaks, Break{b, w.number})
		w.event.Breaks = append(w.event.Breaks, Break{b, w.number})
	}
}
