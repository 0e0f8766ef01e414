package conform

// This file replays one node's events on the model.

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"math"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// node follows one trace. A step is settled once a crash can no longer undo it. Until then
// it is held: its send cannot be received, and the invariants have not seen it.
type node struct {
	NodeSummary
	run     *run
	feed    *feed
	model   model.Node
	batched bool

	event   *traces.Event // the one being checked
	waiting bool          // it was read in an earlier turn
	ended   bool
	stepped bool
	digest  uint64 // of the message that the event receives
	excused bool   // the event need not wait for its sender

	state      traces.State // after the last step
	settled    traces.State // after the last settled one
	savedTicks uint64       // at the last settled change of durable state
	held       []*Moment
	ledger     ledger
	spare      *Moment
	recent     history

	disks         diskLog
	restore       *restore // nil unless one awaits its abstain
	justRestarted bool     // it has taken no step since
	resumed       bool     // steps are missing before one of its restarts

	lagging     bool   // the monitor does not wait for it
	forgottenTo uint64 // so it may have forgotten the heights up to this

	sends             sendLog
	sentID, settledID traces.MessageID
	awaited           *node // the sender that has yet to reach the event's message
	waiters           []*node
	restarts          []restartPoint
	endedDirty        bool             // the trace ends with changes that no commit covers
	tornID            traces.MessageID // the message that a torn last line is taken to have sent
	doubted           bool             // a reason has been given why some of its messages cannot be matched
}

func newNode(r *run, file string, reader *traces.Reader) *node {
	h := &reader.Header
	n := &node{
		NodeSummary: NodeSummary{Node: h.Node, File: file},
		run:         r, feed: newFeed(reader), batched: h.Batched,
		model:  model.Node{Rules: h.Rules, Members: h.Members, ID: h.Node},
		ledger: newLedger(r.store), sends: newSendLog(r.store, h.Members), disks: newDiskLog(r.store),
	}
	n.state = n.model.Init()
	n.settled = n.state
	n.disks.add(&n.state)
	return n
}

func (n *node) takeTurn() error {
	// Whether a restart was a restore shows only in the step after it, and no other node may judge a message before that.
	for i := 0; i < turnEvents || n.event.Kind == traces.EventRestart; i++ {
		if !n.waiting {
			if err := n.read(); err != nil || n.ended {
				return err
			}
		}
		sender, id := n.cause()
		if n.waiting = sender != nil && sender != n && !n.excused && !sender.hasSettled(id); n.waiting {
			n.awaited, sender.waiters = sender, append(sender.waiters, n)
			return nil
		}
		if err := n.check(n.event); err != nil || n.ended {
			return err
		}
		n.excused = false
		n.Events++
		n.run.report.Events++
	}
	return nil
}

// read moves to the next event, or ends the trace.
func (n *node) read() error {
	e, err := n.feed.next()
	if e == nil && !errors.Is(err, io.EOF) {
		return err
	}
	n.event = e
	switch due := uint64(n.Events) + 1; {
	case e == nil && n.restore != nil && len(n.held) == 0 && !n.feed.reader.TornMayBe(traces.EventAbstain):
		return n.restore.blame()
	case e == nil:
		if n.TornLine = n.feed.reader.Torn(); n.Events == 0 {
			n.run.doubt("%s has no events", n.File)
		}
		if n.restore != nil && len(n.held) == 0 {
			n.run.doubt("%s ends after a restart that went back, in a torn line that may be its abstain", n.File)
		}
		n.end()
	case e.Seq != due && (e.Seq != 0 || err == nil):
		n.giveUp("there is a gap: event %d stands where event %d is due", e.Seq, due)
	case err != nil:
		flaw, _ := errors.AsType[*traces.FlawError](err)
		n.event = &traces.Event{Line: e.Line, Seq: due, Kind: flawed}
		return n.refuse("format", "%v", flaw.Cause)
	}
	return nil
}

func (n *node) check(e *traces.Event) error {
	for _, b := range e.Blocks {
		if hash := model.HashOf(b); hash != b.Hash {
			return n.diverge("block", &diff.Difference{Field: "the hash of " + b.String(), Expected: hash.String(), Actual: b.Hash.String()})
		}
	}
	if n.Stopped && e.Kind != traces.EventRestart && e.Kind != traces.EventDrop {
		return n.refuse("stop", "a %v follows a stop, with no restart between them", e.Kind)
	}
	switch e.Kind {
	case traces.EventRestart:
		return n.restart(e)
	case traces.EventCommit:
		return n.commit(e)
	case traces.EventDrop:
		return n.drop(e)
	case traces.EventStop:
		n.Stopped = true
		n.take(n.moment(e))
		return nil
	}
	return n.step(e)
}

func (n *node) moment(e *traces.Event) *Moment {
	m := n.spare
	if n.spare = nil; m == nil {
		m = new(Moment)
	}
	m.File, m.Line, m.Kind, m.seq, m.changes, m.Breaks = n.File, e.Line, e.Kind, e.Seq, false, nil
	m.Received, m.Sent, m.Drop = e.Received, e.Sent, e.Drop
	m.Node, m.Input, m.Output = n.Node, e.Input, traces.Output{}
	return m
}

// remember adds an event to the recent ones, and reuses the memory of the one that it pushes out.
func (n *node) remember(m *Moment) {
	if old := n.recent.add(m); old != nil && n.run.Watch == nil && (len(n.held) == 0 || old.seq < n.held[0].seq) {
		n.spare = old
	}
}

func (n *node) step(e *traces.Event) error {
	m := n.moment(e)
	if err := n.checkAbstain(m); err != nil {
		return err
	}
	switch e.Kind {
	case traces.EventTick:
		if e.Input.Peer == n.Node {
			return n.refuse("tick", "node %d picks itself as its peer", n.Node)
		}
	case traces.EventReceive:
		var err error
		if m.Input.Message, err = n.receipt(e); err != nil {
			return err
		}
	}
	m.Before, n.ledger.shown = n.state, e.Output.Send
	if err := n.stepModel(&m.Transition); err != nil {
		return n.refuse(ruleOf(&m.Input), "%v", err)
	}
	if d := differs(&m.Transition, e); d != nil {
		return n.diverge(ruleOf(&m.Input), d)
	}
	if m.Output.Send != nil {
		if e.Sent <= n.sentID {
			return n.refuse("send", "the message has id %d, but ids must rise and the last was %d", e.Sent, n.sentID)
		}
		n.sentID = e.Sent
	}
	m.changes = len(m.Output.Confirmed) > 0 || m.Input.Backup != nil || !sameDurable(&m.Before, &m.After)
	n.state = m.After
	n.ledger.hold(m.Output.Confirmed)
	n.take(m)
	return nil
}

// stepModel completes a transition from its Before and Input. The model is defined only for what the
// rules can reach, and a message or state that was taken on trust may be anything.
func (n *node) stepModel(t *traces.Transition) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the model has no such step, so no run of the rules leads here (%v)", cause)
		}
	}()
	t.After, t.Output = lockstep.StepModel(n.model, t.Before, t.Input, &n.ledger)
	return nil
}

// differs compares all that a line records of a step's result with the model's.
func differs(t *traces.Transition, e *traces.Event) *diff.Difference {
	expected := traces.Output{Send: t.Output.Send, Confirmed: t.Output.Confirmed}
	return cmp.Or(diff.Outputs(&expected, &e.Output), diff.States(&t.After, &e.State))
}

// ruleOf names a step as docs/reference/protocol.md does.
func ruleOf(in *traces.Input) string {
	if in.Kind == traces.Receive {
		return "receive " + in.Message.Kind.String()
	}
	return in.Kind.String()
}

// giveUp ends a trace at the current event, with the rest unread.
func (n *node) giveUp(format string, args ...any) {
	n.run.doubt("%s:%d: "+format, append([]any{n.File, n.event.Line}, args...)...)
	n.doubted = true
	n.end()
}

// end settles what is held, since no restart will undo it. Whether it was ever released stays unknown.
func (n *node) end() {
	n.endedDirty = len(n.held) > 0
	for _, b := range n.ledger.held {
		n.run.unsure[b.Height] = true
	}
	n.settleHeld(len(n.held), unreleased)
	n.ended = true
	n.run.monitor.Leave(n.Node)
}

// flawed is the kind of a line that is no event.
const flawed traces.EventKind = math.MaxUint8
