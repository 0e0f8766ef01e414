package core

import (
	"crypto/sha256"
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

func TestBlockHashCoversThe84Bytes(t *testing.T) {
	parent, payload := traces.Hash{0: 1, 31: 2}, traces.Hash{0: 3, 31: 4}
	header := slices.Concat([]byte{0, 0, 0, 0, 0, 0, 1, 2, 0, 0, 3, 4, 0, 0, 0, 0, 0, 0, 5, 6}, parent[:], payload[:])
	assert.Equal(t, traces.Hash(sha256.Sum256(header)), NewBlock(0x102, 0x304, 0x506, parent, payload).Hash)
	assert.Equal(t, traces.Hash(sha256.Sum256(append([]byte{8: 255, 255, 255, 255}, make([]byte, 72)...))), Genesis().Hash)
}

func TestSSEPAndPTPSendHalfAndKeepTheOddUnit(t *testing.T) {
	rules := paper
	rules.Unit = 7
	seed, other := newTestNode(t, rules, 2, 0), newTestNode(t, rules, 2, 1)
	b := seed.propose(0)
	seed.tick(1)
	half := traces.Entry{Block: b, ParentProposer: traces.NoNode, Mass: traces.Mass{VP: 3, WP: 3, WA: 3}}
	assert.Equal(t, &traces.Message{Kind: traces.Push, To: 1, V: 3, W: 3, Entries: []traces.Entry{half}}, seed.out.Send)
	assert.Equal(t, traces.Mass{VP: 4, WP: 4, WA: 4}, seed.state().Entries[0].Mass)

	other.receive(seed.out.Send)
	assert.Equal(t, &traces.Message{Kind: traces.Pull, From: 1, V: 3}, other.out.Send, "the pull is built before the merge")
	half.VP += 7
	assert.Equal(t, traces.State{V: 7, W: 3, Tip: genesis, Pref: b, Entries: []traces.Entry{half}}, other.state())
}

func TestTickWithNoPeerSendsNothing(t *testing.T) {
	n := newTestNode(t, paper, 2, 0)
	for _, peer := range []traces.NodeID{traces.NoNode, 0, 2} {
		n.tick(peer)
		assert.Nil(t, n.out.Send)
		assert.Equal(t, PersistLazily, n.out.Persist)
	}
	assert.Equal(t, traces.State{Ticks: 3, V: one, W: one, Tip: genesis, Pref: genesis}, n.state())
}

func TestEachPhaseTakesPsiNearCyclesInARow(t *testing.T) {
	n := newTestNode(t, paper, 2, 0)
	b := n.propose(0)
	wait := func(cycles int) {
		for range cycles {
			n.tick(traces.NoNode)
			n.did()
		}
	}
	wait(4)
	n.hear(traces.Message{V: one}) // the size is now 2, and the count 1
	wait(1)
	n.hear(traces.Message{W: one})
	wait(4)
	n.tick(traces.NoNode)
	n.did(effect(traces.Agreed, b))
	assert.Equal(t, uint64(one), n.state().Entries[0].VA)
	wait(4)
	n.tick(traces.NoNode)
	n.did(effect(traces.Decided, b))
	assert.Equal(t, []*traces.Block{b}, n.out.Confirmed)

	n.tick(1)
	assert.Equal(t, traces.Confirmed, n.out.Send.Entries[0].Phase, "paper still sends a confirmed entry")
}

func TestNearIsExact(t *testing.T) {
	assert.True(t, near(100, 1, 95, 1, traces.One/20))
	assert.True(t, near(100, 1, 105, 1, traces.One/20))
	assert.False(t, near(100<<40, 1, 105<<40+1, 1, traces.One/20))
	assert.False(t, near(0, 1, 0, 1, traces.One/20) || near(1, 0, 1, 0, traces.One/20) || near(1, 1, 0, 0, traces.One/20))

	random := rand.New(rand.NewPCG(1, 1))
	mul := func(a *big.Int, b uint64) *big.Int { return new(big.Int).Mul(a, new(big.Int).SetUint64(b)) }
	outcomes := map[bool]int{}
	for range 20_000 {
		v, w := random.Uint64()>>random.IntN(64)|1, random.Uint64()>>random.IntN(64)|1
		c, d, epsilon := v-random.Uint64N(v)>>random.IntN(8), w-random.Uint64N(w)>>random.IntN(8), traces.Fraction(random.Uint32N(uint32(traces.One))>>random.IntN(6))
		size := mul(mul(big.NewInt(1), v), d)
		gap := new(big.Int).Sub(size, mul(mul(big.NewInt(1), c), w))
		want := mul(gap.Abs(gap), uint64(traces.One)).Cmp(mul(size, uint64(epsilon))) <= 0
		require.Equal(t, want, near(v, w, c, d, epsilon), "%d/%d against %d/%d within %v", c, d, v, w, epsilon)
		outcomes[want]++
	}
	assert.Greater(t, min(outcomes[true], outcomes[false]), 2000)
}

func TestPaperAddsTheMassOfTheSameBlock(t *testing.T) {
	twin := NewBlock(1, a1.Proposer, a1.Time, genesis.Hash, traces.Hash{1})
	n := newTestNode(t, paper, 3, 0)
	n.hearEntries(share(a1, genesis, traces.Propagation))
	n.hearEntries(share(twin, genesis, traces.Agreement))
	n.did()
	assert.Equal(t, PersistNothing, n.out.Persist)
	assert.Equal(t, []traces.Entry{{Block: a1, ParentProposer: traces.NoNode, Mass: traces.Mass{VP: one + 16, WP: 12, VA: 8, WA: 4}}}, n.state().Entries)
}

func TestPaperCaseIIgnoresALateRivalOfAConfirmedBlock(t *testing.T) {
	n := newTestNode(t, paper, 3, 0)
	n.hearEntries(share(b1, genesis, traces.Confirmed))
	n.did(effect(traces.Adopted, b1), effect(traces.Decided, b1))
	for _, late := range []*traces.Block{a1, b1} {
		n.hearEntries(share(late, genesis, traces.Confirmed))
		n.did(effect(traces.Ignored, late))
		assert.Equal(t, traces.Mass{VP: 8, WP: 6, VA: 4, WA: 2}, n.out.Effects[0].Lost)
	}
}

func TestPaperCaseIIDiscardsALaterBlockAndItsDescendantsConfirmedOrNot(t *testing.T) {
	n := newTestNode(t, paper, 3, 0)
	n.hearEntries(share(b1, genesis, traces.Propagation), share(b2, b1, traces.Confirmed))
	n.hearEntries(share(a1, genesis, traces.Agreement))
	n.did(effect(traces.Discarded, b1), effect(traces.Discarded, b2), effect(traces.Adopted, a1))
	assert.Equal(t, []traces.Entry{{Block: a1, ParentProposer: traces.NoNode, Phase: traces.Agreement, Mass: traces.Mass{VP: one + 8, WP: 6, VA: 4, WA: 2}}}, n.state().Entries)
	n.hearEntries(share(b1, genesis, traces.Propagation))
	n.did(effect(traces.Ignored, b1))
}

func TestPaperJudgesAParentByItsProposerAndParentHashByItsHash(t *testing.T) {
	for bits, want := range map[int]traces.EffectKind{0: traces.Adopted, parentHash: traces.Ignored} {
		n := newTestNode(t, switches(bits), 3, 0)
		n.hearEntries(share(a1, genesis, traces.Propagation))
		n.hearEntries(share(b2, b1, traces.Propagation))
		n.did(effect(traces.Ignored, b2))
		n.hearEntries(share(a3, a2, traces.Propagation))
		n.did(effect(want, a3))
	}
}

func TestParentHashBreaksTiesByHash(t *testing.T) {
	twins := []*traces.Block{a1, NewBlock(1, a1.Proposer, a1.Time, genesis.Hash, traces.Hash{1})}
	slices.SortFunc(twins, func(a, b *traces.Block) int { return slices.Compare(a.Hash[:], b.Hash[:]) })
	n := newTestNode(t, switches(parentHash), 3, 0)
	n.hearEntries(share(twins[1], genesis, traces.Propagation))
	n.hearEntries(share(twins[0], genesis, traces.Propagation))
	n.did(effect(traces.Discarded, twins[1]), effect(traces.Adopted, twins[0]))
}

func TestProposeDoesNothingBelowAHeldBlock(t *testing.T) {
	stray := child(child(genesis, 2, 9), 1, 9)
	n := newTestNode(t, paper, 3, 0)
	n.hearEntries(share(b1, genesis, traces.Propagation), share(stray, b1, traces.Propagation))
	n.hearEntries(share(a1, genesis, traces.Propagation))
	n.did(effect(traces.Discarded, b1), effect(traces.Adopted, a1))
	assert.Nil(t, n.propose(10))
}

func TestProposeStopsAt64PendingBlocks(t *testing.T) {
	for _, rules := range []traces.Rules{paper, repaired, quorum} {
		n := newTestNode(t, rules, 3, 0)
		for time := range uint64(traces.MaxPending) {
			require.NotNil(t, n.propose(time))
		}
		assert.Nil(t, n.propose(traces.MaxPending))
		assert.Equal(t, PersistNothing, n.out.Persist)
	}
}

func TestInOrderHoldsAChildUntilItsParentIsConfirmed(t *testing.T) {
	for _, bits := range []int{0, inOrder} {
		rules := switches(bits)
		rules.Psi = 1
		n := newTestNode(t, rules, 3, 0)
		ready := share(a2, a1, traces.Agreement)
		ready.VA = ready.WA
		n.hearEntries(share(a1, genesis, traces.Agreement), ready)
		n.tick(traces.NoNode)
		if bits == 0 {
			n.did(effect(traces.Decided, a2))
			continue
		}
		n.did()
		assert.Equal(t, uint16(1), n.state().Entries[1].Streak)
		n.hearEntries(traces.Entry{Block: a1, ParentProposer: traces.NoNode, Mass: traces.Mass{WA: 2}})
		n.tick(traces.NoNode)
		n.did(effect(traces.Decided, a1), effect(traces.Decided, a2))
	}
}

func TestOwnPhaseStartsAnAdoptedEntryInPropagation(t *testing.T) {
	n := newTestNode(t, switches(ownPhase), 3, 0)
	n.hearEntries(share(a1, genesis, traces.Confirmed))
	n.did(effect(traces.Adopted, a1))
	assert.Equal(t, traces.Propagation, n.state().Entries[0].Phase)
}

func TestCatchUpConfirmsTheChainAndReplacesARival(t *testing.T) {
	rival := child(a1, 2, 0)
	n := newTestNode(t, repaired, 3, 0)
	n.hearEntries(share(a1, genesis, traces.Propagation), share(rival, a1, traces.Propagation))
	n.hearConfirmed(b2)
	n.did()
	n.hearConfirmed(a2)
	n.did(effect(traces.CaughtUp, a1), effect(traces.Retired, a1), effect(traces.Discarded, rival), effect(traces.CaughtUp, a2), effect(traces.Retired, a2))
	assert.Equal(t, traces.State{V: one, W: one, Tip: a2, Pref: a2, Entries: nil}, n.state())
}

func TestCatchUpNeverGivesUpAConfirmedBlock(t *testing.T) {
	rules := switches(catchUp)
	rules.Psi = 1
	n := newTestNode(t, rules, 3, 0)
	ready := share(b2, b1, traces.Agreement)
	ready.VA = ready.WA
	n.hearEntries(share(b1, genesis, traces.Propagation), ready)
	n.tick(traces.NoNode)
	n.did(effect(traces.Decided, b2))
	n.tick(1)
	assert.Len(t, n.out.Send.Entries, 1, "a confirmed entry is not sent")

	n.hearConfirmed(a1)
	n.did()
	n.hearConfirmed(b1)
	n.did(effect(traces.CaughtUp, b1), effect(traces.Retired, b1), effect(traces.Retired, b2))
}

func TestPushCarriesTheTipAndPullAtMost64Blocks(t *testing.T) {
	for _, rules := range []traces.Rules{repaired, quorum} {
		ahead, behind := newTestNode(t, rules, 3, 0), newTestNode(t, rules, 3, 2)
		for range 70 {
			ahead.hearConfirmed(child(ahead.Tip(), 1, 0))
		}
		ahead.tick(1)
		assert.Equal(t, []*traces.Block{ahead.ledger[70]}, ahead.out.Send.Confirmed)
		for _, want := range []traces.Chain{ahead.ledger[1:65], ahead.ledger[65:]} {
			behind.tick(0)
			ahead.receive(behind.out.Send)
			behind.receive(ahead.out.Send)
			assert.Equal(t, []*traces.Block(want), behind.out.Confirmed)
		}
	}
}
