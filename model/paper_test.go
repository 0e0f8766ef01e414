package model_test

import (
	"crypto/sha256"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

// Two rival chains. The a blocks are the earlier ones.
var (
	a1 = child(genesis, 1, 0)
	a2 = child(a1, 1, 1)
	a3 = child(a2, 1, 2)
	b1 = child(genesis, 2, 0)
	b2 = child(b1, 2, 1)
	b3 = child(b2, 2, 2)
)

func paperNode() *node { return newNode(traces.Preset(traces.Paper), 3, 0) }

func TestGenesisHashCoversTheDocumentedBytes(t *testing.T) {
	content := make([]byte, 84)
	copy(content[8:], "\xff\xff\xff\xff")
	require.Equal(t, traces.Hash(sha256.Sum256(content)), genesis.Hash)
}

func TestAlgorithm1Line3IgnoresEvenACopyOfAConfirmedBlock(t *testing.T) {
	own := entry(a1, genesis, traces.Confirmed)
	n := paperNode().holding(own)
	out := n.pullEntries(entry(a1, genesis, traces.Agreement))
	require.Equal(t, []traces.Entry{own}, n.Entries)
	require.Equal(t, []traces.Effect{{Kind: traces.Ignored, Block: a1, Lost: own.Mass}}, out.Effects)
}

func TestAlgorithm1Line4AddsTheMassesOfTheSameBlockAndKeepsItsPhase(t *testing.T) {
	n := paperNode().holding(entry(a1, genesis, traces.Propagation))
	n.pullEntries(entry(a1, genesis, traces.Agreement))
	require.Equal(t, traces.Mass{VP: 20, WP: 40, VA: 60, WA: 80}, n.Entries[0].Mass)
	require.Equal(t, traces.Propagation, n.Entries[0].Phase)
}

func TestAlgorithm1Line4TakesTwinsWithOtherParentsForOneBlock(t *testing.T) {
	n := paperNode().holding(entry(a1, genesis, 0), entry(a2, a1, 0))
	n.pullEntries(entry(child(b1, a2.Proposer, a2.Time), b1, 0))
	require.Equal(t, a2, n.Entries[1].Block)
	require.EqualValues(t, 20, n.Entries[1].VP)
}

func TestAlgorithm1Line6PrefersTheEarlierTimeAndThenTheLowerProposer(t *testing.T) {
	for name, c := range map[string]struct{ own, incoming, want *traces.Block }{
		"earlier time":    {child(genesis, 1, 5), b1, b1},
		"later time":      {b1, child(genesis, 1, 5), b1},
		"lower proposer":  {b1, a1, a1},
		"higher proposer": {a1, b1, a1},
	} {
		n := paperNode().holding(entry(c.own, genesis, 0))
		n.pullEntries(entry(c.incoming, genesis, 0))
		require.Equal(t, []*traces.Block{c.want}, n.blocks(), name)
		require.Equal(t, c.want, n.Pref, name)
	}
}

func TestAlgorithm1Line6NeverLooksAtTheParent(t *testing.T) {
	n := paperNode().holding(entry(b1, genesis, 0), entry(b2, b1, 0))
	n.pullEntries(entry(a2, a1, 0))
	require.Equal(t, []*traces.Block{b1, a2}, n.blocks())
}

func TestAlgorithm1Line8CountsTheNodeOnceAndCopiesThePhase(t *testing.T) {
	n := paperNode().holding(entry(b1, genesis, 0))
	n.pullEntries(entry(a1, genesis, traces.Agreement))
	require.Equal(t, traces.Mass{VP: one + 10, WP: 20, VA: 30, WA: 40}, n.Entries[0].Mass)
	require.Equal(t, traces.Agreement, n.Entries[0].Phase)
}

func TestAlgorithm1Line12AdoptsByTheParentsProposerAlone(t *testing.T) {
	n := paperNode().holding(entry(a1, genesis, 0))
	require.Equal(t, []traces.EffectKind{traces.Ignored}, kinds(n.pullEntries(entry(b2, b1, 0))))
	require.Equal(t, []traces.EffectKind{traces.Adopted}, kinds(n.pullEntries(entry(a3, a2, 0))))
	require.Equal(t, []*traces.Block{a1, a3}, n.blocks(), "with a hole at height 2")
	require.Equal(t, a3, n.Pref)
}

func TestAlgorithm1Line13AppendsABlockThatArrivesConfirmed(t *testing.T) {
	require.Equal(t, []*traces.Block{a1}, paperNode().pullEntries(entry(a1, genesis, traces.Confirmed)).Confirmed)
}

func TestCaseIALateRivalOfAConfirmedBlockIsIgnored(t *testing.T) {
	n := paperNode().holding(entry(b1, genesis, traces.Confirmed), entry(b2, b1, 0))
	n.pullEntries(entry(a1, genesis, 0))
	require.Equal(t, []*traces.Block{b1, b2}, n.blocks())
	require.Equal(t, b2, n.Pref)
}

func TestCaseIIAForkDiscardsABlockAndItsDescendants(t *testing.T) {
	late := child(a1, 2, 7)
	n := paperNode().holding(entry(a1, genesis, traces.Confirmed), entry(late, a1, 0), entry(child(late, 2, 8), late, 0))
	out := n.pullEntries(entry(a2, a1, 0))
	require.Equal(t, []traces.EffectKind{traces.Discarded, traces.Discarded, traces.Adopted}, kinds(out))
	require.Equal(t, []*traces.Block{a1, a2}, n.blocks())
	require.Equal(t, a2, n.Pref)
}

func TestAlgorithm2DiscardsEvenAConfirmedDescendant(t *testing.T) {
	n := paperNode().holding(entry(b1, genesis, 0), entry(b2, b1, traces.Confirmed), entry(b3, b2, 0))
	n.pullEntries(entry(a1, genesis, 0))
	require.Equal(t, []*traces.Block{a1}, n.blocks())
}

func TestAlgorithm2SparesABlockWithAnotherParent(t *testing.T) {
	n := paperNode().holding(entry(b1, genesis, 0), entry(a2, a1, 0))
	n.pullEntries(entry(a1, genesis, 0))
	require.Equal(t, []*traces.Block{a1, a2}, n.blocks())
	require.Equal(t, a1, n.Pref)
}

func TestAlgorithm3ExtendsThePreferredBlock(t *testing.T) {
	n := paperNode().holding(entry(a1, genesis, 0))
	n.propose(9)
	want := traces.Entry{Block: child(a1, 0, 9), ParentProposer: 1, Mass: traces.Mass{VP: one, WP: one, WA: one}}
	require.Equal(t, want, n.Entries[1])
	require.Equal(t, want.Block, n.Pref)
}

func TestAlgorithm3WaitsWhileTheNextHeightIsTaken(t *testing.T) {
	n := paperNode().holding(entry(a1, genesis, 0), entry(b2, b1, 0))
	n.Pref = a1
	require.Empty(t, n.propose(9).Effects)
	require.Equal(t, a1, n.Pref)
}

func TestProposeStopsAt64UnconfirmedBlocks(t *testing.T) {
	for _, base := range traces.Bases() {
		n := newNode(traces.Preset(base), 3, 0)
		for range 70 {
			n.propose(0)
		}
		require.EqualValues(t, 64, n.Pref.Height, base)
	}
}

func TestSSEPSeedsNodeZeroAndSendsTheSmallerHalf(t *testing.T) {
	rules := traces.Preset(traces.Paper)
	rules.Unit = 5
	require.Zero(t, newNode(rules, 2, 1).W)
	n := newNode(rules, 2, 0)
	push := n.tick(1).Send
	require.Equal(t, []uint64{2, 2, 3, 3, 1}, []uint64{push.V, push.W, n.V, n.W, n.Ticks})
}

func TestAPullIsBuiltBeforeThePushIsMerged(t *testing.T) {
	n := paperNode()
	pull := n.receive(&traces.Message{From: 2, V: 6, Entries: []traces.Entry{entry(a1, genesis, 0)}}).Send
	require.Equal(t, []any{traces.Pull, traces.NodeID(2), uint64(one / 2)}, []any{pull.Kind, pull.To, pull.V})
	require.Empty(t, pull.Entries)
	require.EqualValues(t, one/2+6, n.V)
}

func TestPTPTakesPsiCyclesForEachPhase(t *testing.T) {
	n := newNode(traces.Preset(traces.Paper), 1, 0)
	n.propose(0)
	var phases []traces.Phase
	for range 10 {
		n.tick(traces.NoNode)
		phases = append(phases, n.Entries[0].Phase)
	}
	require.Equal(t, []traces.Phase{0, 0, 0, 0, 1, 1, 1, 1, 1, 2}, phases)
	require.Equal(t, n.Pref, n.ledger.At(1))
}

func TestPTPNearIsExactAtTheEdgeOfEpsilon(t *testing.T) {
	const big = 1 << 52 // the products need more than 128 bits
	for _, c := range []struct {
		v, w, vp, wp uint64
		near         bool
	}{
		{100 * big, big, 95 * big, big, true}, {100 * big, big, 95*big - 1, big, false},
		{100 * big, big, 105 * big, big, true}, {100 * big, big, 105*big + 1, big, false},
		{0, 1, 0, 1, false}, {1, 0, 1, 0, false}, {1, 1, 0, 0, false},
	} {
		n := paperNode().holding(traces.Entry{Block: a1, Streak: 2, Mass: traces.Mass{VP: c.vp, WP: c.wp}})
		n.V, n.W = c.v, c.w
		n.tick(traces.NoNode)
		require.Equal(t, map[bool]uint16{true: 3, false: 0}[c.near], n.Entries[0].Streak, "%+v", c)
	}
}

func TestRestartZeroesMassAndStreaksAndKeepsPhases(t *testing.T) {
	e := entry(a1, genesis, traces.Agreement)
	e.Streak = 3
	n := paperNode().holding(e)
	n.step(traces.Input{Kind: traces.Restart})
	want := traces.State{Tip: genesis, Pref: a1, Entries: []traces.Entry{{Block: a1, ParentProposer: traces.NoNode, Phase: traces.Agreement}}}
	require.Equal(t, want, n.State)
}

func TestStepChangesNoneOfItsArguments(t *testing.T) {
	for _, base := range traces.Bases() {
		nodes := []*node{newNode(traces.Preset(base), 2, 0), newNode(traces.Preset(base), 2, 1)}
		for i := range 40 {
			from, to := nodes[i%2], nodes[1-i%2]
			from.propose(from.Ticks)
			push, before := from.tick(to.ID).Send, to.State
			pushCopy, beforeCopy, ledgerCopy := push.Clone(), before.Clone(), slices.Clone(to.ledger)
			_, out := to.Step(before, traces.Input{Kind: traces.Receive, Message: push}, to.ledger)
			require.Equal(t, []any{pushCopy, beforeCopy, ledgerCopy}, []any{push, before, to.ledger})
			require.Equal(t, out, to.receive(push))
			from.receive(out.Send)
		}
	}
}
