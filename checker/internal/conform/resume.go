package conform

// This file bears steps that a trace lacks: the node ran before it was traced, or for a while
// without, or a power cut took the end of the file. The next restart then finds a state further on.

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// mayLeadTo reports whether further steps could lead from the settled state to a restart's, which has then lost nothing.
func (n *node) mayLeadTo(e *traces.Event) bool {
	from, to, head := &n.settled, &e.State, n.ledger.head
	switch {
	case to.Ticks < n.savedTicks, !mayExtend(from.Tip, to.Tip), e.Head.Height < head.Height:
		return false
	case sameDurable(from, to) && to.Ticks <= from.Ticks:
		return false // it has not moved, so what differs is wrong
	case to.Tip.Height == from.Tip.Height && from.Marker != to.Marker && to.Marker == traces.Hash{}:
		return false // only a block ends an abstention
	case n.countsVotes() && mayDropSlots(from, to):
		return true
	case n.countsVotes():
		return !slices.ContainsFunc(from.Slots, func(old traces.Slot) bool { return !keepsSlot(to, &old) })
	}
	return to.Tip.Height > from.Tip.Height || keepsEntries(from.Entries, to.Entries)
}

// mayDropSlots reports whether a change or the node's marker may be among the blocks confirmed between two states.
func mayDropSlots(from, to *traces.State) bool {
	grown := to.Tip.Height - from.Tip.Height
	return grown > 1 || grown == 1 && (to.Tip.Change.Kind != traces.NoChange || from.Marker != traces.Hash{})
}

func mayExtend(old, tip *traces.Block) bool {
	switch tip.Height {
	case old.Height:
		return tip.Hash == old.Hash
	case old.Height + 1:
		return tip.Parent == old.Hash
	}
	return tip.Height > old.Height
}

// keepsSlot demands that a slot stays until its height is confirmed, and that neither its rank nor its lock falls.
func keepsSlot(s *traces.State, old *traces.Slot) bool {
	return old.Block.Height <= s.Tip.Height || slices.ContainsFunc(s.Slots, func(now traces.Slot) bool {
		return now.Block.Parent == old.Block.Parent && now.Lock >= old.Lock &&
			(now.Round > old.Round || now.Round == old.Round && compareAge(now.Block, old.Block) <= 0)
	})
}

// keepsEntries demands that no phase falls, up to the first height with a new or an earlier block, which may discard the rest.
func keepsEntries(old, now []traces.Entry) bool {
	for i, was := range old {
		switch {
		case i == len(now):
			return false
		case now[i].Block.Hash != was.Block.Hash:
			return cmp.Or(cmp.Compare(now[i].Block.Height, was.Block.Height), compareAge(now[i].Block, was.Block)) < 0
		case now[i].Phase < was.Phase:
			return false
		}
	}
	return true
}

// compareAge is negative if a is the earlier block.
func compareAge(a, b *traces.Block) int {
	return cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Proposer, b.Proposer), bytes.Compare(a.Hash[:], b.Hash[:]))
}

// restartFrom makes m the restart step from an event's own state, and demands that the event is what that step gives.
func (n *node) restartFrom(m *Moment, e *traces.Event) error {
	rules, state := &n.model.Rules, e.State.Clone()
	n.ledger.shown = nil
	// The model is defined only for states that the rules can reach. The core's refusals can only add a violation.
	if _, err := core.Restore(core.Config{Rules: *rules, Members: n.model.Members, Self: n.Node, Ledger: &n.ledger, Open: true}, state); err != nil {
		return n.refuse("restart", "%v", err)
	}
	m.Before = state
	if err := n.stepModel(&m.Transition); err != nil {
		return n.refuse("restart", "%v", err)
	}
	d := differs(&m.Transition, e)
	inOrder := rules.Base == traces.Quorum || rules.CatchUp && rules.InOrder && rules.ParentHash
	if d == nil && (e.Head.Height < state.Tip.Height || inOrder && *e.Head != *state.Tip) {
		d = &diff.Difference{Field: "head", Expected: state.Tip.String(), Actual: e.Head.String()}
	}
	if d != nil {
		return n.diverge("restart", d)
	}
	return nil
}

// resume takes a restart's state on trust, if it is one that a restart can give, and makes m that step.
func (n *node) resume(m *Moment, e *traces.Event) error {
	r, wentBack := n.run, e.State.Tip.Height < n.ledger.tip
	if wentBack {
		n.ledger.cutTo(e.State.Tip)
	}
	n.ledger.skipTo(&e.State, e.Head)
	if err := n.restartFrom(m, e); err != nil {
		return err
	}
	if wentBack {
		r.monitor.Observe(&traces.Transition{Node: n.Node, Input: traces.Input{Kind: traces.Abstain, Payload: m.After.Marker, Backup: &m.After}, Before: m.After, After: m.After})
	}
	if n.stepped {
		r.doubt("%s:%d: steps are missing before this restart, whose state is taken on trust", n.File, e.Line)
	} else {
		r.doubt("%s:%d: the trace begins with a restart, whose state is taken on trust", n.File, e.Line)
	}
	r.trusting, r.resumed, n.resumed = true, true, true
	if e.Head.Height > 0 {
		// The head is where the monitor's ledger goes on from, and the one confirmation that can be judged.
		t := m.Transition
		t.Output.Confirmed = []*traces.Block{e.Head}
		for _, b := range r.judge(n, &t) {
			if b.Invariant == traces.AgreementOnChain {
				r.noteBreak(n, m, b)
			}
		}
	}
	return nil
}

// restartPoint is where a power cut may have taken lines from a trace. Later sends then have the lost ones' ids again.
type restartPoint struct {
	lastID  traces.MessageID
	state   traces.State
	resumed bool // state is the one after the missing steps
	// restored says that the node then abstained. Its trace may be an old copy too, which lacks any number of lines.
	restored bool
}

func (n *node) mayBeRestored() bool {
	return slices.ContainsFunc(n.restarts, func(p restartPoint) bool { return p.restored })
}

// mayPrecedeRestartOf reports whether the current event's message may have been sent on such a line.
// If the sender was restored, that is any message. If it resumed, that is any message that is not ahead of it. Otherwise it must be what the sender then had to say.
func (n *node) mayPrecedeRestartOf(sender *node) bool {
	_, id := n.cause()
	m := n.event.Input.Message // nil in a drop
	for _, p := range slices.Backward(sender.restarts) {
		switch {
		case id <= p.lastID:
		case p.restored, p.resumed && (m == nil || sendersTip(m) <= p.state.Tip.Height):
			return true
		case m != nil && m.To != m.From && sender.wouldSend(&p.state, m):
			return true
		}
	}
	return false
}

// sendersTip returns the height that a message shows its sender's tip to have reached.
func sendersTip(m *traces.Message) (height uint64) {
	if len(m.Confirmed) > 0 {
		height = m.Confirmed[len(m.Confirmed)-1].Height
	}
	if len(m.Slots) > 0 {
		height = max(height, m.Slots[0].Block.Height-1)
	}
	return height
}

// excuseOne frees a node that waits in vain, for a send that may have been on a lost line.
func (r *run) excuseOne() bool {
	for _, n := range r.nodes {
		if n != nil && n.awaited != nil && n.mayPrecedeRestartOf(n.awaited) {
			n.awaited.waiters = slices.DeleteFunc(n.awaited.waiters, func(w *node) bool { return w == n })
			n.awaited, n.excused, r.ready = nil, true, append(r.ready, n)
			return true
		}
	}
	return false
}
