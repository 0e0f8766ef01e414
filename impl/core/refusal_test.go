package core

import (
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/internal/fuzztest"
	"github.com/becp/becp/traces"
)

// busyNode has confirmed a1, and holds a2 and a3.
func busyNode(t testing.TB, rules traces.Rules) *testNode {
	n := newTestNode(t, rules, 5, 0)
	switch {
	case rules.Base == traces.Quorum:
		n.hear(traces.Message{Confirmed: []*traces.Block{a1}, Slots: []traces.Slot{vote(a2, 2, 1, 1), vote(a3, 1, 0, 1)}})
	case rules.CatchUp:
		n.hear(traces.Message{Confirmed: []*traces.Block{a1}, Entries: []traces.Entry{share(a2, a1, 0), share(a3, a2, 0)}})
	default:
		n.hearEntries(share(a1, genesis, traces.Confirmed), share(a2, a1, 0), share(a3, a2, 0))
	}
	return n
}

// echo returns the node's own push, as if node 1 had sent it.
func (n *testNode) echo() *traces.Message {
	n.tick(1)
	m := n.out.Send.Clone()
	m.From, m.To = 1, 0
	return m
}

func blockAt(height uint64, proposer traces.NodeID, parent traces.Hash) *traces.Block {
	return NewBlock(height, proposer, 0, parent, traces.Hash{})
}

func TestReceiveRefusesMalformedMessages(t *testing.T) {
	type message = traces.Message
	pullOf := func(blocks ...*traces.Block) func(*message) {
		return func(m *message) { m.Kind, m.Confirmed = traces.Pull, blocks }
	}
	for _, c := range []struct {
		rules traces.Rules
		want  string
		spoil func(*message)
	}{
		{paper, "kind", func(m *message) { m.Kind = 2 }},
		{paper, "is for node 2", func(m *message) { m.To = 2 }},
		{paper, "from node 0", func(m *message) { m.From = 0 }},
		{paper, "from node 5", func(m *message) { m.From = 5 }},
		{paper, "from node -1", func(m *message) { m.From = -1 }},
		{paper, "carries slots", func(m *message) { m.Slots = []traces.Slot{vote(a1, 1, 0, 1)} }},
		{paper, "catch-up is off", pullOf(a1)},
		{paper, "entry 0: it has no block", func(m *message) { m.Entries[0].Block = nil }},
		{paper, "entry 0: its height", func(m *message) { m.Entries[0].Block = genesis }},
		{paper, "entry 2: its height", func(m *message) { m.Entries[2].Block = blockAt(math.MaxUint64, 1, traces.Hash{}) }},
		{paper, "entry 2: the proposer", func(m *message) { m.Entries[2].Block = blockAt(3, 5, a2.Hash) }},
		{paper, "is not genesis", func(m *message) { m.Entries[0].Block = blockAt(1, 1, traces.Hash{}) }},
		{paper, "not one above its parent, genesis", func(m *message) { m.Entries[2].Block = blockAt(3, 1, genesis.Hash) }},
		{paper, "not one above its parent", func(m *message) { m.Entries[2].Block = blockAt(4, 1, a2.Hash) }},
		{paper, "height 2 is listed after height 2", func(m *message) { m.Entries[2] = m.Entries[1] }},
		{paper, "height 1 is listed after height 2", func(m *message) { m.Entries[2] = m.Entries[0] }},
		{paper, "entry 0: its phase", func(m *message) { m.Entries[0].Phase = 3 }},
		{paper, "entry 0 carries a streak", func(m *message) { m.Entries[0].Streak = 1 }},
		{paper, "entry 0: node 1 cannot have", func(m *message) { m.Entries[0].ParentProposer = 1 }},
		{paper, "entry 1: node -1 cannot have", func(m *message) { m.Entries[1].ParentProposer = -1 }},
		{repaired, "entry 0 is confirmed", func(m *message) { m.Entries[0].Phase = traces.Confirmed }},
		{repaired, "one tip, not 2", func(m *message) { m.Confirmed = []*traces.Block{a1, a2} }},
		{repaired, "limit of 64", pullOf(make([]*traces.Block, 65)...)},
		{repaired, "confirmed block 1: it has no block", pullOf(a2, nil)},
		{repaired, "confirmed block 0: its height", pullOf(genesis)},
		{repaired, "does not follow", pullOf(a1, a3)},
		{repaired, "does not follow", pullOf(a1, a1)},
		{quorum, "does not follow", pullOf(a1, b2)},
		{quorum, "not one above its parent", pullOf(blockAt(3, 1, a1.Hash))},
		{quorum, "carries mass", func(m *message) { m.W = 1 }},
		{quorum, "or entries", func(m *message) { m.Entries = []traces.Entry{share(a2, a1, 0)} }},
		{quorum, "slot 1: it has no block", func(m *message) { m.Slots[1].Block = nil }},
		{quorum, "does not follow", func(m *message) { m.Slots[0], m.Slots[1] = m.Slots[1], m.Slots[0] }},
		{quorum, "does not follow", func(m *message) { m.Slots[1].Block = child(b2, 1, 0) }},
		{quorum, "its round", func(m *message) { m.Slots[1].Round = 0 }},
		{quorum, "its round", func(m *message) { m.Slots[1].Round = math.MaxUint64 }},
		{quorum, "lock 3 is above its round 2", func(m *message) { m.Slots[0].Lock = 3 }},
		{quorum, "has 0 words", func(m *message) { m.Slots[0].Voters = nil }},
		{quorum, "has 2 words", func(m *message) { m.Slots[0].Voters = traces.Voters{1, 0} }},
		{quorum, "voter beyond the 5 members", func(m *message) { m.Slots[1].Voters[0] |= 1 << 5 }},
	} {
		n := busyNode(t, c.rules)
		good := n.echo()
		bad, before := good.Clone(), n.state()
		c.spoil(bad)
		err := n.Receive(bad, &n.out)
		require.ErrorIs(t, err, ErrMalformed, c.want)
		assert.ErrorContains(t, err, c.want)
		assert.Equal(t, before, n.state())
		assert.True(t, n.out.Send == nil && len(n.out.Effects) == 0 && n.out.Persist == PersistNothing)
		assert.ErrorIs(t, n.Receive(nil, &n.out), ErrMalformed)
		assert.NoError(t, n.Receive(good, &n.out))
	}
}

func TestRestoreRefusesDamage(t *testing.T) {
	type state = traces.State
	flipped := *a2
	flipped.Time++
	for _, c := range []struct {
		rules traces.Rules
		want  string
		spoil func(*state, *traces.Chain)
	}{
		{paper, "the tip: it has no block", func(s *state, _ *traces.Chain) { *s = state{} }},
		{paper, "B_pref: it has no block", func(s *state, _ *traces.Chain) { s.Pref = nil }},
		{paper, "stays genesis", func(s *state, _ *traces.Chain) { s.Tip = a1 }},
		{paper, "has slots", func(s *state, _ *traces.Chain) { s.Slots = []traces.Slot{vote(a1, 1, 0)} }},
		{paper, "entry 1: the hash", func(s *state, _ *traces.Chain) { s.Entries[1].Block = &flipped }},
		{paper, "entry 1: it has no block", func(s *state, _ *traces.Chain) { s.Entries[1].Block = nil }},
		{paper, "listed after", func(s *state, _ *traces.Chain) { s.Entries[2] = s.Entries[1] }},
		{paper, "its phase", func(s *state, _ *traces.Chain) { s.Entries[2].Phase = 9 }},
		{paper, "does not hold", func(s *state, _ *traces.Chain) { s.Pref = b2 }},
		{paper, "the ledger holds no block", func(_ *state, l *traces.Chain) { *l = nil }},
		{repaired, "is not held", func(s *state, _ *traces.Chain) { s.Entries = s.Entries[1:] }},
		{repaired, "not the highest", func(s *state, _ *traces.Chain) { s.Pref = a2 }},
		{repaired, "has not retired", func(s *state, _ *traces.Chain) { s.Entries[0].Phase = traces.Confirmed }},
		{repaired, "not above the tip", func(s *state, _ *traces.Chain) { s.Entries[0] = share(a1, genesis, 0) }},
		{repaired, "B_pref: block 1 of node 2", func(s *state, _ *traces.Chain) { s.Pref = b1 }},
		{quorum, "has entries", func(s *state, _ *traces.Chain) { s.Entries = []traces.Entry{share(a2, a1, 0)} }},
		{quorum, "the ledger holds block 1 of node 2", func(_ *state, l *traces.Chain) { l.Record(b1) }},
		{quorum, "above the tip", func(_ *state, l *traces.Chain) { l.Record(a2) }},
		{quorum, "slot 0: the hash", func(s *state, _ *traces.Chain) { s.Slots[0].Block = &flipped }},
		{quorum, "slot 0: its lock", func(s *state, _ *traces.Chain) { s.Slots[0].Lock = 3 }},
		{quorum, "second slot for one parent", func(s *state, _ *traces.Chain) { s.Slots[1] = s.Slots[0] }},
		{quorum, "the slots lead to", func(s *state, _ *traces.Chain) { s.Slots = s.Slots[:1] }},
	} {
		n := busyNode(t, c.rules)
		n.restart()
		c.spoil(&n.disk, &n.ledger)
		_, err := Restore(n.cfg, n.disk)
		require.ErrorIs(t, err, ErrDamaged, c.want)
		assert.ErrorContains(t, err, c.want)
	}
}

func TestNewRefusesBadConfigs(t *testing.T) {
	for want, cfg := range map[string]Config{
		"rule set":                 {Members: 1},
		"limit of 1000000, not 0":  {Rules: paper},
		"not 1000001":              {Rules: paper, Members: MaxMembers + 1},
		"node 3 is not one of the": {Rules: paper, Members: 3, Self: 3},
		"needs a ledger":           {Rules: quorum, Members: 3},
	} {
		_, err := New(cfg)
		assert.ErrorContains(t, err, want)
	}
}

// FuzzReceive feeds a node well-formed and malformed messages alike. It must not
// panic, must be unchanged by a refusal, and must be able to restart afterwards.
func FuzzReceive(f *testing.F) {
	fuzztest.Prepare(f)
	f.Add([]byte{16, 0, 1, 3, 0, 2, 3, 1, 1, 4, 2, 1})
	f.Add([]byte{15, 1, 1, 3, 2, 3, 1, 1, 4, 0, 2, 0})
	f.Add([]byte{0, 0, 0, 3, 2, 0, 1, 6, 1, 2, 4, 2, 1, 0})
	blocks := []*traces.Block{nil, genesis, a1, a2, a3, b1, b2, child(a1, 2, 0), child(a3, 3, 9), child(b2, 4, 1)}
	f.Fuzz(func(t *testing.T, data []byte) {
		next := func(limit int) int {
			if len(data) == 0 {
				return 0
			}
			value := int(data[0]) % limit
			data = data[1:]
			return value
		}
		n := busyNode(t, everyRuleSet()[next(17)])
		for len(data) > 0 {
			m := &traces.Message{Kind: traces.MessageKind(next(2)), From: 1}
			for range next(3) {
				m.Confirmed = append(m.Confirmed, blocks[next(len(blocks))])
			}
			for range next(4) {
				if b := blocks[next(len(blocks))]; n.rules.quorum {
					m.Slots = append(m.Slots, vote(b, uint64(next(4)), uint64(next(4)), traces.NodeID(next(6))))
				} else {
					m.Entries = append(m.Entries, traces.Entry{Block: b, Phase: traces.Phase(next(4)), ParentProposer: traces.NodeID(next(4) - 1)})
				}
			}
			before := n.state()
			if n.Receive(m, &n.out) != nil {
				require.Equal(t, before, n.state())
			}
			n.finishStep()
		}
		n.restart()
	})
}
