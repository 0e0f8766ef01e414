package model_test

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

func paperEdited(edit func(*traces.Rules)) *node {
	n := paperNode()
	edit(&n.Rules)
	return n
}

func catchingUp(r *traces.Rules) { r.CatchUp = true }

func TestParentHashLooksAtTheHashAlone(t *testing.T) {
	n := newNode(traces.Preset(traces.Repaired), 3, 0)
	require.Equal(t, []traces.EffectKind{traces.Ignored}, kinds(n.pullEntries(entry(a2, a1, traces.Propagation))))
	n.pullEntries(entry(a1, genesis, traces.Propagation), entry(a2, b1, traces.Propagation))
	require.Equal(t, a2, n.Pref)
}

func TestARetiredHeightIsNeitherProposedNorAdopted(t *testing.T) {
	n := paperEdited(catchingUp)
	n.Tip = a1
	require.Empty(t, n.propose(0).Effects)
	require.Equal(t, []traces.EffectKind{traces.Ignored}, kinds(n.pullEntries(entry(b1, genesis, traces.Propagation))))
}

func TestCatchUpStopsWhereThePreferredChainBreaks(t *testing.T) {
	n := paperEdited(catchingUp).holding(entry(b1, genesis, traces.Propagation), entry(a2, a1, traces.Propagation))
	require.Equal(t, []*traces.Block{a2, a3}, n.pullBlocks(a3).Confirmed)
}

func TestWithoutCatchUpConfirmedBlocksTravelOnlyAsEntries(t *testing.T) {
	n := paperNode()
	require.Empty(t, n.pullBlocks(a1).Effects)
	require.Len(t, n.holding(entry(a1, genesis, traces.Confirmed)).tick(1).Send.Entries, 1)
}

func TestInOrderWaitsForTheParentItselfAndPaperForNothing(t *testing.T) {
	ready := traces.Entry{Block: a2, Phase: traces.Agreement, Streak: 4, Mass: traces.Mass{VA: one, WA: one}}
	for _, c := range []struct {
		inOrder, confirms bool
		below             traces.Entry
	}{
		{true, true, entry(a1, genesis, traces.Confirmed)},
		{true, false, entry(b1, genesis, traces.Confirmed)},
		{false, true, entry(a1, genesis, traces.Propagation)},
	} {
		n := paperEdited(func(r *traces.Rules) { r.InOrder = c.inOrder }).holding(c.below, ready)
		n.V, n.W = one, one
		require.Equal(t, c.confirms, len(n.tick(traces.NoNode).Confirmed) == 1)
	}
}

func TestNearIsExactWithEveryCarry(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 100 {
		unit, weight := random.Uint64()>>9, random.Uint64()>>2
		for count, streak := range map[uint64]uint16{95*unit - 1: 0, 95 * unit: 1, 105 * unit: 1, 105*unit + 1: 0} {
			n := paperNode().holding(traces.Entry{Block: a1, Mass: traces.Mass{VP: count, WP: weight}})
			n.V, n.W = 300*unit, 3*weight // other factors than the count has, and so other carries
			n.tick(traces.NoNode)
			require.Equal(t, streak, n.Entries[0].Streak)
		}
	}
}

func TestTheSizeEstimateTakesBothMasses(t *testing.T) {
	n := newNode(traces.Preset(traces.Paper), 3, 0)
	n.receive(&traces.Message{Kind: traces.Pull, V: 3, W: 5})
	require.Equal(t, []uint64{one + 3, one + 5}, []uint64{n.V, n.W})
}

func TestOnlyARivalIsReportedAsDiscarded(t *testing.T) {
	n := quorumNode(9)
	n.Rules.CatchUp = false // quorum heeds none of the switches
	n.pullSlots(slot(b1, 1, 0, 1))
	require.Empty(t, n.pullSlots(slot(b1, 1, 0, 2)).Effects)
	require.Equal(t, []traces.Effect{{Kind: traces.Discarded, Block: b1}, {Kind: traces.Adopted, Block: a1}}, n.pullSlots(slot(a1, 1, 0, 1), slot(a2, 1, 0, 1)).Effects[:2])
	require.Equal(t, []traces.EffectKind{traces.CaughtUp}, kinds(n.pullBlocks(a1)))
	require.Equal(t, []traces.EffectKind{traces.Discarded, traces.CaughtUp}, kinds(n.pullBlocks(child(a1, 2, 9))))
}

func TestVotesInPropagationDecideNothingHoweverSmallTheOtherQuorum(t *testing.T) {
	n := quorumNode(9)
	n.Rules.AgreementQuorum = 0
	require.Empty(t, n.pullSlots(slot(a1, 1, 0, 1, 2, 3)).Confirmed)
	require.NotEmpty(t, n.pullSlots(slot(a1, 1, 0, 4)).Confirmed)
}

func TestOnlyAFreshPullCarriesTheVoteAndNoPullIsAnswered(t *testing.T) {
	for _, fresh := range []bool{false, true} {
		n := quorumNode(9)
		n.Rules.FreshPull = fresh
		pull := n.receive(&traces.Message{From: 1, Slots: []traces.Slot{slot(a1, 1, 0, 1)}}).Send
		require.Equal(t, fresh, len(pull.Slots) == 1)
		require.Nil(t, n.pullSlots().Send)
	}
}

func TestOnlyTheWholeMarkerEndsAnAbstention(t *testing.T) {
	n, marker := quorumNode(1), traces.Hash{0: 1, 31: 1}
	n.step(traces.Input{Kind: traces.Abstain, Payload: marker})
	for _, payload := range []traces.Hash{{}, {0: 1}, {31: 1}, marker} {
		require.Empty(t, n.propose(0).Effects)
		n.step(traces.Input{Kind: traces.Regroup, Payload: payload})
	}
	require.NotEmpty(t, n.propose(0).Confirmed)
}

func TestOnlyTheQuorumRulesAbstainOrRegroup(t *testing.T) {
	n := newNode(traces.Preset(traces.Repaired), 3, 0)
	n.step(traces.Input{Kind: traces.Abstain, Payload: traces.Hash{1}})
	n.step(traces.Input{Kind: traces.Regroup, Payload: traces.Hash{2}})
	require.Equal(t, n.Init(), n.State)
}
