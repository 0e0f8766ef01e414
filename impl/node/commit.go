package node

import (
	"fmt"
	"slices"

	"github.com/becp/becp/traces"
)

const (
	maxOutbox      = 1024    // messages that wait for a commit; beyond it the node takes no step
	maxStagedBytes = 4 << 20 // of bodies that wait for a commit; beyond it the node fetches none
)

// disk is the state of group commit. Nothing that a step gives out leaves the
// node before the commit that covers the step has ended.
type disk struct {
	stateChanged bool // by a step that no commit covers yet
	busy         bool
	writingState bool // the commit under way covers steps, and none is taken until it ends

	outbox  []outgoing
	answers []*outcome    // of transactions in blocks that are not yet on disk
	saved   chan struct{} // closed by the next commit to start, if a client waits for one

	head  *traces.Block // the end of the chain on disk, which is all that clients see
	grown chan struct{} // closed when head changes
}

// commit starts a commit if anything waits for one. Deletions and the index only
// ever ride along, so that an idle node writes nothing.
func (n *Node) commit() {
	d := &n.disk
	if n.stage == stopped || !n.healthy() {
		return
	}
	// The trace goes first. A store that was ahead of it would restart in a state that no line explains.
	if err := n.cfg.Trace.Flush(); err != nil {
		n.fail(err)
		return
	}
	if d.busy || !d.stateChanged && d.saved == nil && n.ledger.StagedBytes() < maxStagedBytes {
		return
	}
	if d.stateChanged {
		n.core.Durable(&n.state)
		n.ledger.SaveState(&n.state)
	}
	writes, head, saved := n.ledger.Batch(), n.ledger.Head(), d.saved
	d.busy, d.writingState, d.stateChanged, d.saved = true, d.stateChanged, false, nil
	n.later = append(n.later, func() {
		n.cfg.Store.Commit(writes, func(err error) { n.onCommitted(head, saved, err) })
	})
}

func (n *Node) onCommitted(head *traces.Block, saved chan struct{}, err error) {
	n.mu.Lock()
	defer n.unlock()
	d := &n.disk
	wroteState := d.writingState
	d.busy, d.writingState = false, false
	// A failed write may or may not have taken effect. To go on could reveal a vote that a restart forgets.
	if err != nil {
		n.fail(fmt.Errorf("writing the store: %w", err))
	} else if wroteState {
		if err := n.cfg.Trace.Commit(); err != nil {
			n.fail(err)
		}
	}
	if n.err != nil {
		return
	}
	n.ledger.Written()
	n.counters.Commits++
	if saved != nil {
		close(saved)
	}
	// Steps go on during a commit of bodies or accepted transactions alone, and it does not cover them.
	if wroteState {
		n.reveal(head)
	}
	n.advance()
}

// reveal gives out all that waited for the steps now on disk.
func (n *Node) reveal(head *traces.Block) {
	d := &n.disk
	if head != d.head {
		close(d.grown)
		d.head, d.grown = head, make(chan struct{})
		n.followMembers()
	}
	for _, o := range d.answers {
		close(o.done)
	}
	for _, o := range d.outbox {
		n.transmit(o)
	}
	d.answers, d.outbox = slices.Delete(d.answers, 0, len(d.answers)), slices.Delete(d.outbox, 0, len(d.outbox))
}
