package core

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

// holding restores a node with a cache that only an unlucky run would reach, and prefers its last entry.
func holding(t *testing.T, rules traces.Rules, entries ...traces.Entry) *testNode {
	n := newTestNode(t, rules, 3, 0)
	n.disk.Entries, n.disk.Pref = entries, entries[len(entries)-1].Block
	for _, e := range entries {
		if isConfirmed(e) {
			n.ledger.Record(e.Block)
		}
	}
	n.restart()
	return n
}

func TestAChildMustHaveTheHeightAsWellAsTheHash(t *testing.T) {
	n := busyNode(t, repaired)
	n.hearConfirmed(blockAt(4, 1, a2.Hash))
	n.did()
	n.hearConfirmed(child(a3, 1, 0))
	require.Equal(t, []*traces.Block{a2, a3, child(a3, 1, 0)}, n.out.Confirmed)
}

func TestParentHashLooksAtTheHashAlone(t *testing.T) {
	n := newTestNode(t, repaired, 3, 0)
	n.hearEntries(share(a1, genesis, 0), share(a2, b1, 0))
	require.Equal(t, a2, n.Pref())
}

func TestPaperTellsTwoBlocksOfOneProposerApartByTime(t *testing.T) {
	n := holding(t, paper, share(child(genesis, a1.Proposer, a1.Time+1), genesis, 0))
	n.hearEntries(share(a1, genesis, 0))
	require.Equal(t, a1, n.Pref())
}

func TestAProposalFillsAGapButNoRetiredHeight(t *testing.T) {
	n := holding(t, paper, share(a1, genesis, 0), share(a3, a2, 0))
	n.disk.Pref = a1
	n.restart()
	require.NotNil(t, n.propose(0))

	n = newTestNode(t, switches(catchUp), 3, 0)
	n.hearConfirmed(a1, a2)
	n.disk.Pref = a1
	n.restart()
	require.Nil(t, n.propose(0))
}

func TestCatchUpStopsWhereThePreferredChainBreaks(t *testing.T) {
	for _, below := range [][]traces.Entry{nil, {share(b1, genesis, 0)}} {
		n := holding(t, switches(catchUp), append(below, share(a2, a1, 0))...)
		n.hearConfirmed(a3)
		n.did(effect(traces.CaughtUp, a2), effect(traces.CaughtUp, a3))
		require.Equal(t, genesis, n.Tip(), "nothing retires over a gap")
		n.hearConfirmed(a3)
		n.did()
	}
}

func TestInOrderWaitsForTheParentItself(t *testing.T) {
	for _, below := range []*traces.Block{a1, b1} {
		rules := switches(inOrder)
		rules.Psi = 1
		n := holding(t, rules, share(below, genesis, traces.Confirmed), share(a2, a1, traces.Agreement))
		n.hear(traces.Message{V: 2, W: 1, Entries: []traces.Entry{share(a2, a1, traces.Agreement)}})
		n.tick(traces.NoNode)
		require.Equal(t, below == a1, n.had(traces.Decided))
	}
}

func TestBlocksThatAreReadyTogetherAreConfirmedInOneTickAndOnce(t *testing.T) {
	for _, rules := range []traces.Rules{paper, repaired} {
		n := newTestNode(t, rules, 1, 0)
		blocks := []*traces.Block{n.propose(0), n.propose(0), n.propose(0)}
		for tick := 1; tick <= 4*rules.Psi; tick++ {
			n.tick(traces.NoNode)
			require.Equal(t, tick == 2*rules.Psi, n.had(traces.Decided))
			require.True(t, !n.had(traces.Decided) || slices.Equal(blocks, n.out.Confirmed))
		}
	}
}

func TestEachMassIsSharedThoughTheOthersAreSpent(t *testing.T) {
	for mass, half := range map[traces.Mass]traces.Mass{{VP: 2}: {VP: 1}, {WP: 2}: {WP: 1}, {VA: 2}: {VA: 1}, {WA: 2}: {WA: 1}, {VP: 1, WA: 1}: {}} {
		n := holding(t, paper, share(a1, genesis, 0))
		n.hearEntries(traces.Entry{Block: a1, ParentProposer: traces.NoNode, Mass: mass})
		n.tick(1)
		require.Equal(t, half, n.out.Send.Entries[0].Mass)
	}
}

func TestLossIsReportedOnlyOnRequest(t *testing.T) {
	n := holding(t, repaired, share(a1, genesis, 0))
	n.cfg.ReportLoss = false
	n.restart()
	n.hearEntries(share(b1, genesis, 0))
	n.did()
}

func TestNearIsExactWithEveryCarry(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 1000 {
		unit, weight := uint64(1)<<57-random.Uint64N(1<<random.IntN(57)), ^random.Uint64N(1<<random.IntN(64))
		for count, want := range map[uint64]bool{95*unit - 1: false, 95 * unit: true, 105 * unit: true, 105*unit + 1: false} {
			require.Equal(t, want, near(100*unit, weight, count, weight, traces.One/20))
		}
	}
	top, rest := uint128{1 << 64 / 3, 1 << 63}.times(3)
	require.Equal(t, []uint64{1, 0, 1 << 63}, []uint64{top, rest.hi, rest.lo})
}

func TestQuorumCatchesUpWhateverTheSwitchesSay(t *testing.T) {
	rules := quorum
	rules.CatchUp = false
	n := newTestNode(t, rules, 9, 0)
	n.hearSlots(vote(a1, 1, 0, 1))
	n.hearConfirmed(a1)
	n.did(effect(traces.CaughtUp, a1))
}

func TestVotesInPropagationDecideNothingHoweverSmallTheOtherQuorum(t *testing.T) {
	rules := quorum
	rules.AgreementQuorum = 0
	n := newTestNode(t, rules, 9, 0)
	n.hearSlots(vote(a1, 1, 0, 1, 2, 3))
	n.did(effect(traces.Adopted, a1))
	n.hearSlots(vote(a1, 1, 0, 4))
	n.did(effect(traces.Agreed, a1), effect(traces.Decided, a1))
}

func TestOnlyAFreshPullCarriesTheVoteAndNoPullIsAnswered(t *testing.T) {
	rules := quorum
	for _, rules.FreshPull = range []bool{false, true} {
		n := newTestNode(t, rules, 9, 0)
		n.receive(&traces.Message{From: 1, Slots: []traces.Slot{vote(a1, 1, 0, 1)}})
		require.Equal(t, rules.FreshPull, len(n.out.Send.Slots) == 1)
		n.hearSlots()
		require.Nil(t, n.out.Send)
	}
}

func TestAnAbstainerHasNoSeatUntilItsWholeMarker(t *testing.T) {
	rules, marker := quorum, traces.Hash{0: 1, 31: 1}
	rules.Committee = 4
	n := newTestNode(t, rules, 5, 0)
	seats := func() (count int) {
		for height := range uint64(5) {
			if _, seated := n.Seat(height); seated {
				count++
			}
		}
		return count
	}
	n.Abstain(marker, &n.out)
	require.Equal(t, PersistNow, n.out.Persist)
	for _, payload := range []traces.Hash{{}, {0: 1}, {31: 1}, marker} {
		require.Zero(t, seats())
		n.hearConfirmed(NewBlock(n.Tip().Height+1, 1, 0, n.Tip().Hash, payload))
	}
	require.Equal(t, 4, seats())
}

// The other tests of the trim have node 0 as the node itself, so they never see its bit.
func TestNCPTrimFavoursNeitherEndOfTheSet(t *testing.T) {
	const trials = 500
	var kept [MaxPeers + 25]int
	for seed := range uint64(trials) {
		cache, err := NewPeerCacheOf(200, 255, idRange(0, MaxPeers), seed)
		require.NoError(t, err)
		require.NoError(t, cache.Merge(0, idRange(MaxPeers, traces.NodeID(len(kept))), new(MergeSpace)))
		for _, id := range cache.Peers() {
			kept[id]++
		}
	}
	for _, count := range kept {
		require.InDelta(t, trials*MaxPeers/len(kept), count, 40)
	}
}
