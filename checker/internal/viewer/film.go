// Package viewer draws a run as one offline HTML page. docs/guides/viewer.md explains the page.
//
// Of a long run the page keeps the steps that lead to the first break and some after it, or else the last ones.
// Of a large cluster it keeps the nodes that break something and those whose messages led to that.
package viewer

import (
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/conform"
	"github.com/becp/becp/checker/internal/explain/story"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// The limits of a page, which says so when it leaves something out.
const (
	maxSteps  = 5000
	maxLanes  = 32
	maxBlocks = 80 // the highest entries or slots of one state

	// stepsAfterBreak is the room that is kept for what follows the first break.
	stepsAfterBreak = 500
	// ledgerTail is how many of the blocks that a node confirmed before the first step are kept.
	ledgerTail = 8
)

// Film gathers the steps of a run: those that lead to its first break, or else the last ones.
// With a nil *Film, WatchSchedule and Save do nothing.
type Film struct {
	path        string
	frames      []frame
	earlier     map[traces.NodeID]*past
	skipped     int // before the frames
	unseen      int // after them
	broken      bool
	highestNode traces.NodeID
	after       int // frames since the first break
}

// past is what a node's skipped steps left behind.
type past struct {
	state  traces.State
	ledger []*traces.Block
}

type frame struct {
	node        traces.NodeID
	kind        string // the step of the model, or restore, backup, crash, drop, duplicate or note
	label, text string
	transition  *traces.Transition
	sent, taken message
	breaks      []invariant.Break
}

// message names a message within a run. The zero value is none.
type message struct {
	from traces.NodeID
	id   uint64
}

// WatchSchedule is a lockstep watcher.
func (f *Film) WatchSchedule(e *lockstep.Event) {
	if f == nil {
		return
	}
	fr := frame{node: e.Step.Node, kind: e.Step.Kind.String(), label: fmt.Sprint("step ", e.Number), text: story.Describe(e)}
	fr.sent, fr.taken = message{id: uint64(e.Sent.ID)}, message{id: uint64(e.Taken.ID)}
	switch {
	case e.Transition != nil:
		t := *e.Transition
		fr.node, fr.kind, fr.transition = t.Node, t.Input.Kind.String(), &t
	case e.Step.Kind == traces.StepDeliver, e.Step.Kind == traces.StepDrop:
		fr.node, fr.kind = e.Step.Peer, "drop"
	case e.Step.Kind == traces.StepHeal:
		fr.kind = "note"
	}
	for _, b := range e.Breaks {
		fr.breaks = append(fr.breaks, b.Break)
	}
	f.add(fr)
}

// WatchTrace is a watcher for conform.
func (f *Film) WatchTrace(m *conform.Moment) {
	fr := frame{node: m.Node, kind: "note", label: fmt.Sprintf("%s:%d", m.File, m.Line), text: m.Tell(), breaks: m.Breaks}
	switch {
	case m.IsStep():
		fr.kind, fr.transition, fr.sent = m.Kind.String(), &m.Transition, message{m.Node, uint64(m.Sent)}
		if m.Kind == traces.EventReceive {
			fr.taken = message{m.Input.Message.From, uint64(m.Received)}
		}
	case m.Kind == traces.EventDrop:
		fr.kind, fr.taken = "drop", message{m.Drop.From, uint64(m.Drop.ID)}
	case m.Kind == traces.EventStop:
		fr.kind = "crash"
	}
	f.add(fr)
}

func (f *Film) add(fr frame) {
	if fr.transition != nil && fr.transition.Input.Backup != nil {
		fr.kind = "restore"
	}
	f.highestNode = max(f.highestNode, fr.node)
	if f.broken {
		f.after++
	}
	f.broken = f.broken || fr.breaks != nil
	switch {
	case len(f.frames) < maxSteps:
	case f.after > stepsAfterBreak:
		f.unseen++
		return
	default:
		f.skipFirst()
	}
	f.frames = append(f.frames, fr)
}

func (f *Film) skipFirst() {
	if t := f.frames[0].transition; t != nil {
		if f.earlier == nil {
			f.earlier = map[traces.NodeID]*past{}
		}
		p := f.earlier[t.Node]
		if p == nil {
			p = &past{}
			f.earlier[t.Node] = p
		}
		p.state, p.ledger = t.After, append(p.ledger, t.Output.Confirmed...)
		p.ledger = p.ledger[max(len(p.ledger)-ledgerTail, 0):]
	}
	f.frames[0] = frame{}
	f.frames, f.skipped = f.frames[1:], f.skipped+1
}

// nodes counts the founders and those that came later.
func (f *Film) nodes(founders int) int { return max(founders, int(f.highestNode)+1) }

// lanes picks the nodes to draw. In a large cluster these are the nodes that break
// something, then those whose messages led to that, nearest first, then the lowest.
func (f *Film) lanes(members int) []traces.NodeID {
	var lanes []traces.NodeID
	add := func(id traces.NodeID) {
		if len(lanes) < maxLanes && !slices.Contains(lanes, id) {
			lanes = append(lanes, id)
		}
	}
	last := -1
	for i, fr := range f.frames {
		if fr.breaks != nil {
			add(fr.node)
			last = i
		}
	}
	for _, fr := range slices.Backward(f.frames[:last+1]) {
		if t := fr.transition; t != nil && t.Input.Kind == traces.Receive && slices.Contains(lanes, fr.node) {
			add(t.Input.Message.From)
		}
	}
	for id := range traces.NodeID(min(members, maxLanes)) {
		add(id)
	}
	slices.Sort(lanes)
	return lanes
}
