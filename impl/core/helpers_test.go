package core

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

const one = traces.DefaultUnit

// testNode is a core with the ledger and the disk that a real node would give it.
type testNode struct {
	*Core
	t      testing.TB
	cfg    Config
	ledger traces.Chain
	disk   traces.State
	out    Output
}

func newTestNode(t testing.TB, rules traces.Rules, members int, self traces.NodeID) *testNode {
	n := &testNode{t: t}
	n.cfg = Config{Rules: rules, Members: members, Self: self, Ledger: &n.ledger, ReportLoss: true}
	var err error
	n.Core, err = New(n.cfg)
	require.NoError(t, err)
	n.Durable(&n.disk)
	return n
}

func (n *testNode) finishStep() {
	if n.out.Persist == PersistNow {
		n.Durable(&n.disk)
		n.ledger.Record(n.out.Confirmed...)
	}
}

func (n *testNode) propose(time uint64) *traces.Block {
	n.Propose(time, traces.Hash{}, &n.out)
	n.finishStep()
	if len(n.out.Effects) == 0 {
		return nil
	}
	return n.out.Effects[0].Block
}

func (n *testNode) tick(peer traces.NodeID) {
	n.Tick(peer, &n.out)
	n.finishStep()
}

func (n *testNode) receive(m *traces.Message) {
	if err := n.Receive(m, &n.out); err != nil {
		n.t.Fatal(err)
	}
	n.finishStep()
}

// hear receives m as a pull from node 1.
func (n *testNode) hear(m traces.Message) {
	m.Kind, m.From, m.To = traces.Pull, 1, n.self
	n.receive(&m)
}

func (n *testNode) hearEntries(entries ...traces.Entry) { n.hear(traces.Message{Entries: entries}) }
func (n *testNode) hearSlots(slots ...traces.Slot)      { n.hear(traces.Message{Slots: slots}) }
func (n *testNode) hearConfirmed(b ...*traces.Block)    { n.hear(traces.Message{Confirmed: b}) }

func (n *testNode) restart() {
	var err error
	n.Core, err = Restore(n.cfg, n.disk)
	require.NoError(n.t, err)
}

func (n *testNode) state() (s traces.State) {
	n.State(&s)
	return s
}

// did checks the effects of the last step, which it is given as from effect.
func (n *testNode) did(want ...string) {
	n.t.Helper()
	var got []string
	for _, e := range n.out.Effects {
		got = append(got, effect(e.Kind, e.Block))
	}
	require.Equal(n.t, want, got)
}

func effect(kind traces.EffectKind, b *traces.Block) string { return fmt.Sprint(kind, " ", b) }

func child(parent *traces.Block, proposer traces.NodeID, time uint64) *traces.Block {
	return NewBlock(parent.Height+1, proposer, time, parent.Hash, traces.Hash{})
}

// share is an entry whose counts are far from any size.
func share(b, parent *traces.Block, phase traces.Phase) traces.Entry {
	return traces.Entry{Block: b, ParentProposer: parent.Proposer, Phase: phase, Mass: traces.Mass{VP: 8, WP: 6, VA: 4, WA: 2}}
}

func vote(b *traces.Block, round, lock uint64, voters ...traces.NodeID) traces.Slot {
	set := traces.Voters{0}
	for _, id := range voters {
		set[0] |= 1 << id
	}
	return traces.Slot{Block: b, Round: round, Lock: lock, Voters: set}
}

// switches returns paper with one bit for each of parent-hash, in-order, own-phase and catch-up.
func switches(bits int) traces.Rules {
	r := traces.Preset(traces.Paper)
	r.ParentHash, r.InOrder, r.OwnPhase, r.CatchUp = bits&parentHash != 0, bits&inOrder != 0, bits&ownPhase != 0, bits&catchUp != 0
	return r
}

const (
	parentHash = 1 << iota
	inOrder
	ownPhase
	catchUp
)

var (
	paper    = traces.Preset(traces.Paper)
	repaired = traces.Preset(traces.Repaired)
	quorum   = traces.Preset(traces.Quorum)

	// Two rival branches. The one of a is earlier.
	a1 = child(genesis, 1, 1)
	a2 = child(a1, 1, 2)
	a3 = child(a2, 1, 3)
	b1 = child(genesis, 2, 1)
	b2 = child(b1, 2, 2)
)
