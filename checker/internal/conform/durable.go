package conform

// This file judges what is on disk: commits, and what a restart may undo.

import (
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/traces"
)

// maxUncommitted is the limit of one node's events that may await a commit.
const maxUncommitted = 100_000

// take adds a checked event. It is held if it, or one before it, has a change to write.
func (n *node) take(m *Moment) {
	n.remember(m)
	n.stepped = n.stepped || m.IsStep()
	if awaitsWrite := n.batched && m.changes; len(n.held) == 0 && !awaitsWrite {
		n.settle(m, released)
	} else if n.held = append(n.held, m); len(n.held) > maxUncommitted {
		n.giveUp("more than the limit of %d events await a commit", maxUncommitted)
	}
}

func (n *node) settle(m *Moment, how fate) {
	if m.Output.Send != nil {
		n.sends.add(m, n.run.digests.of(m.Output.Send), how)
		n.settledID = m.Sent
	}
	if how == undone || how == unknown {
		if m.IsStep() && how == undone {
			n.RolledBack++
		}
		return
	}
	if m.IsStep() {
		n.settled = m.After
		n.ledger.settle(m.Output.Confirmed, m.After.Tip.Height)
	}
	if m.changes {
		n.savedTicks = m.After.Ticks
		if n.countsVotes() {
			n.disks.add(&m.After)
		}
	}
	n.run.report.count(m)
	n.run.observe(n, m)
}

func (n *node) settleHeld(count int, how fate) {
	for _, m := range n.held[:count] {
		n.settle(m, how)
	}
	n.held = slices.Delete(n.held, 0, count)
}

func (n *node) commit(e *traces.Event) error {
	if !n.batched {
		return n.refuse("commit", `a commit is recorded, but the header does not say "batched":true`)
	}
	if e.Through >= e.Seq {
		return n.refuse("commit", "event %d commits through event %d, which is not before it", e.Seq, e.Through)
	}
	n.remember(n.moment(e))
	count := 0
	for count < len(n.held) && (n.held[count].seq <= e.Through || !n.held[count].changes) {
		count++
	}
	n.settleHeld(count, released)
	return nil
}

// restart finds the step whose durable state the node recovered. It may be any held
// step, since a kill can fall between a write and its commit event, or the last settled one.
func (n *node) restart(e *traces.Event) error {
	kept := 0
	for i, m := range n.held {
		if m.changes && m.After.Ticks > e.State.Ticks {
			break // its write would have saved that tick count
		}
		if m.IsStep() && sameDurable(&m.After, &e.State) {
			kept = i + 1
		}
	}
	n.settleHeld(kept, released)
	rest := undone
	if !sameDurable(&n.settled, &e.State) && n.mayLeadTo(e) {
		rest = unknown
	}
	n.settleHeld(len(n.held), rest)
	n.ledger.dropHeld()
	n.state, n.Stopped = n.settled, false

	m := n.moment(e)
	// The tick count is saved with each change, and perhaps in between.
	n.state.Ticks = min(max(e.State.Ticks, n.savedTicks), n.state.Ticks)
	m.Before = n.state
	if err := n.stepModel(&m.Transition); err != nil {
		return n.refuse("restart", "%v", err)
	}
	m.Before = n.settled
	d := differs(&m.Transition, e)
	if head := n.ledger.head; d == nil && *head != *e.Head {
		d = &diff.Difference{Field: "head", Expected: head.String(), Actual: e.Head.String()}
	}
	resumed, err := n.explainRestart(m, e, d)
	if err != nil {
		return err
	}
	n.restarts = append(n.restarts, restartPoint{lastID: n.sentID, state: m.Before, resumed: resumed})
	n.Restarts++
	n.state, n.savedTicks, n.justRestarted = m.After, m.After.Ticks, true
	n.take(m)
	return nil
}

// explainRestart accounts for a restart that differs from the model's: steps are missing before it, or the node was restored.
func (n *node) explainRestart(m *Moment, e *traces.Event, d *diff.Difference) (resumed bool, err error) {
	switch {
	case d == nil:
		return false, nil
	case n.restore == nil && n.mayLeadTo(e):
		return true, n.resume(m, e)
	case n.mayRestore(&e.State):
		return false, n.beginRestore(m, e, d)
	case n.restore != nil:
		return false, n.restore.blame()
	case n.countsVotes() && e.State.Marker != traces.Hash{} && e.State.Marker != n.settled.Marker:
		return true, n.resume(m, e) // the restore and its abstain are among the missing steps
	}
	return false, n.diverge("restart", d, n.lostConfirmation(e)...)
}

// lostConfirmation says whether a wrong restart also breaks immutable.
func (n *node) lostConfirmation(e *traces.Event) []invariant.Break {
	if head := n.ledger.head; min(e.Head.Height, e.State.Tip.Height) < n.settled.Tip.Height || e.Head.Height < head.Height {
		detail := fmt.Sprintf("node %d had confirmed %v, and lost it in a restart", n.Node, head)
		return []invariant.Break{{Invariant: traces.Immutable, Detail: detail}}
	}
	return nil
}

// sameDurable compares what docs/reference/protocol.md calls durable, but for the tick count.
func sameDurable(a, b *traces.State) bool {
	return a.Tip.Hash == b.Tip.Hash && a.Pref.Hash == b.Pref.Hash && a.Marker == b.Marker &&
		slices.EqualFunc(a.Entries, b.Entries, func(x, y traces.Entry) bool {
			return x.Block.Hash == y.Block.Hash && x.Phase == y.Phase
		}) &&
		slices.EqualFunc(a.Slots, b.Slots, func(x, y traces.Slot) bool {
			return x.Block.Hash == y.Block.Hash && x.Round == y.Round && x.Lock == y.Lock
		})
}
