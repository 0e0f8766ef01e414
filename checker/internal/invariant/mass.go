package invariant

import (
	"fmt"

	"github.com/becp/becp/traces"
)

// mass balances the books of one step: what the node held, received and was issued
// equals what it holds, sent and reported lost. A network moves, drops or copies whole
// messages, so by induction the same holds for the cluster, with no table of all mass in flight.
func mass(rules *traces.Rules, t *traces.Transition) string {
	if t.Input.Kind == traces.Restart {
		return massAfterRestart(t)
	}
	var none traces.Message
	received, sent := &none, &none
	if t.Input.Kind == traces.Receive {
		received = t.Input.Message
	}
	if t.Output.Send != nil {
		sent = t.Output.Send
	}
	if t.Before.V+received.V != t.After.V+sent.V || t.Before.W+received.W != t.After.W+sent.W {
		return fmt.Sprintf("node %d did not conserve the mass of the size estimate", t.Node)
	}
	if rules.Base == traces.Quorum {
		return ""
	}

	var buffer [32]account
	open := books{accounts: buffer[:0], byHash: rules.ParentHash}
	for i := range t.Before.Entries {
		open.accounts = append(open.accounts, account{t.Before.Entries[i].Block, t.Before.Entries[i].Mass})
	}
	open = open.postAll(received.Entries, credit).postAll(t.After.Entries, debit).postAll(sent.Entries, debit)
	for _, e := range t.Output.Effects {
		switch one := rules.Unit; e.Kind {
		case traces.Proposed:
			open = open.post(e.Block, traces.Mass{VP: one, WP: one, WA: one}, credit)
		case traces.Adopted:
			open = open.post(e.Block, traces.Mass{VP: one}, credit)
		case traces.Agreed:
			open = open.post(e.Block, traces.Mass{VA: one}, credit)
		case traces.Ignored, traces.Discarded, traces.Retired:
			open = open.post(e.Block, e.Lost, debit)
		}
	}
	for _, a := range open.accounts {
		if a.Mass != (traces.Mass{}) {
			return fmt.Sprintf("node %d did not conserve the mass of %v: (vp, wp, va, wa) is off by (%d, %d, %d, %d)",
				t.Node, a.block, -int64(a.VP), -int64(a.WP), -int64(a.VA), -int64(a.WA))
		}
	}
	return ""
}

// massAfterRestart demands that nothing comes back: the disk cannot know what was sent after its last write.
func massAfterRestart(t *traces.Transition) string {
	kept := t.After.V != 0 || t.After.W != 0
	for i := range t.After.Entries {
		kept = kept || t.After.Entries[i].Mass != traces.Mass{}
	}
	if kept {
		return fmt.Sprintf("node %d holds mass after a restart", t.Node)
	}
	return ""
}

// The signs of a posting, modulo 2^64 like mass itself.
const (
	credit = uint64(1)
	debit  = ^uint64(0)
)

type account struct {
	block *traces.Block
	traces.Mass
}

// books is passed by value so that its accounts can stay on the stack.
type books struct {
	accounts []account
	byHash   bool
	next     int // where the next posting most likely belongs, since lists ascend by height
}

func (b books) postAll(entries []traces.Entry, sign uint64) books {
	b.next = 0
	for i := range entries {
		b = b.post(entries[i].Block, entries[i].Mass, sign)
	}
	return b
}

func (b books) post(block *traces.Block, m traces.Mass, sign uint64) books {
	for n := range len(b.accounts) {
		i := b.next + n
		if i >= len(b.accounts) {
			i -= len(b.accounts)
		}
		if a := &b.accounts[i]; a.block.Height == block.Height && a.block.Time == block.Time &&
			a.block.Proposer == block.Proposer && (!b.byHash || same(a.block, block)) {
			a.Mass = traces.Mass{VP: a.VP + sign*m.VP, WP: a.WP + sign*m.WP, VA: a.VA + sign*m.VA, WA: a.WA + sign*m.WA}
			b.next = i + 1
			return b
		}
	}
	b.accounts = append(b.accounts, account{block, traces.Mass{VP: sign * m.VP, WP: sign * m.WP, VA: sign * m.VA, WA: sign * m.WA}})
	return b
}
