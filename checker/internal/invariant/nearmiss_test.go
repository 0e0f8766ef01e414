package invariant

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

func childOf(parent *traces.Block, time uint64) *traces.Block {
	return rehashed(&traces.Block{Height: parent.Height + 1, Parent: parent.Hash, Time: time}, func(*traces.Block) {})
}

var (
	one, otherOne = childOf(genesis, 0), childOf(genesis, 1)
	two, otherTwo = childOf(one, 0), childOf(otherOne, 0)
)

func ticking(node traces.NodeID, before, after traces.State) transition {
	return &traces.Transition{Node: node, Input: traces.Input{Kind: traces.Tick}, Before: before, After: after}
}

func holding(slots ...traces.Slot) traces.State {
	return traces.State{Tip: genesis, Pref: slots[len(slots)-1].Block, Slots: slots}
}

func TestBlocksAreTheSameByHash(t *testing.T) {
	copied := *one
	require.True(t, same(one, &copied) && same(nil, nil))
	require.False(t, same(one, otherOne) || same(one, nil) || same(nil, one))
}

func TestAnEntryIsFoundAcrossGaps(t *testing.T) {
	var entries []traces.Entry
	for _, height := range []uint64{2, 4, 5} {
		entries = append(entries, traces.Entry{Block: &traces.Block{Height: height}})
	}
	for height, want := range []*traces.Entry{2: &entries[0], 4: &entries[1], 5: &entries[2], 9: nil} {
		require.Same(t, want, entryAt(entries, uint64(height)))
	}
}

func TestOnlyAConfirmedEntryMayRetireUnreported(t *testing.T) {
	step := ticking(0, traces.State{Tip: genesis}, traces.State{Tip: two})
	require.Nil(t, cachedAt(step, 1))
	step.Before.Entries = []traces.Entry{{Block: one, Phase: traces.Agreement}}
	require.Nil(t, cachedAt(step, 1))
	step.Before.Entries[0].Phase = traces.Confirmed
	require.Same(t, one, cachedAt(step, 1))
}

func TestTheChainOfSlotsNeedsBothHeightAndHash(t *testing.T) {
	tooHigh := rehashed(two, func(b *traces.Block) { b.Height++ })
	s := holding(traces.Slot{Block: one}, traces.Slot{Block: otherTwo}, traces.Slot{Block: tooHigh})
	require.Equal(t, []*traces.Block{one}, slotChain(nil, &s))

	rules := traces.Preset(traces.Paper)
	s = traces.State{Tip: genesis, Pref: two, Entries: []traces.Entry{{Block: otherOne}, {Block: two}}}
	require.Contains(t, prefChain(&rules, ticking(0, s, s)), "at height 1 it holds")
}

func TestABlockIsNoRivalOfItself(t *testing.T) {
	step := &traces.Transition{Output: traces.Output{Confirmed: []*traces.Block{one, one}}}
	require.Empty(t, agreement(step, NewMonitor(traces.Preset(traces.Paper), 1)))
}

func TestMassIsBookedByThePapersNameForABlock(t *testing.T) {
	accounts := func(edit func(*traces.Block)) int {
		return len(books{}.post(one, traces.Mass{}, credit).post(rehashed(one, edit), traces.Mass{}, debit).accounts)
	}
	require.Equal(t, []int{1, 2, 2, 2}, []int{
		accounts(func(b *traces.Block) { b.Payload[0]++ }), accounts(func(b *traces.Block) { b.Height++ }),
		accounts(func(b *traces.Block) { b.Time++ }), accounts(func(b *traces.Block) { b.Proposer++ }),
	})
}

func TestAnHonestRestartAndRegroupPass(t *testing.T) {
	for base, kind := range map[traces.Base]traces.InputKind{traces.Repaired: traces.Restart, traces.Quorum: traces.Regroup} {
		r := newRun(t, base)
		r.step(0, traces.Input{Kind: traces.Propose})
		r.step(0, traces.Input{Kind: kind})
	}
}

func TestValidityBlamesOnlyTheStepThatTookTheBlock(t *testing.T) {
	r := newRun(t, traces.Quorum)
	held := traces.State{Tip: one, Entries: []traces.Entry{{Block: two}}, Slots: []traces.Slot{{Block: two}}}
	require.Nil(t, firstInvalid(ticking(0, held, held), r.monitor))
	require.Nil(t, firstInvalid(ticking(0, held, traces.State{Tip: genesis}), r.monitor))

	step := r.next(0, traces.Input{Kind: traces.Propose})
	step.After.Slots = append(step.After.Slots, traces.Slot{Block: otherTwo})
	require.Same(t, otherTwo, firstInvalid(step, r.monitor), "a proposal vouches for no other block")
}

func TestProgressIsOwedUnderQuorumOrByAClaim(t *testing.T) {
	require.True(t, Applies(&traces.Rules{Base: traces.Quorum}, traces.Progress))
	require.True(t, Applies(&traces.Rules{Base: traces.Paper, Claims: []traces.Invariant{traces.Progress}}, traces.Progress))
}

func TestAVoteCountsForItsOwnSeatBlockRoundAndPhase(t *testing.T) {
	const round = 1<<32 + 2
	m, cast := NewMonitor(traces.Preset(traces.Quorum), 200), traces.Slot{Block: one, Round: round, Lock: 1}
	for _, node := range []traces.NodeID{1, 63, 64, 129} {
		m.Observe(ticking(node, holding(traces.Slot{Block: one, Round: 1}), holding(cast)))
	}
	require.Equal(t, Vote{one.Hash, round, false}, VoteOf(&cast))
	require.Equal(t, traces.Voters{1<<1 | 1<<63, 1, 2}, m.Reached(&cast))

	cast.Voters = m.Reached(&cast)
	for says, slot := range map[string]traces.Slot{
		"":                                   {Block: one, Round: round, Voters: cast.Voters},
		"node 128 in":                        {Block: one, Round: round, Lock: 1, Voters: traces.Voters{0, 0, 1}},
		"node 1 in propagation of round 2 ":  {Block: one, Round: 2, Lock: 1, Voters: cast.Voters},
		"node 1 in agreement":                {Block: one, Round: round, Lock: round, Voters: cast.Voters},
		"for " + otherOne.String() + ", whi": {Block: otherOne, Round: round, Lock: 1, Voters: cast.Voters},
	} {
		var detail string
		for _, b := range Check(&m.rules, ticking(0, holding(cast), holding(slot)), m) {
			if b.Invariant == traces.Votes {
				detail = b.Detail
			}
		}
		require.Contains(t, detail, says)
		require.Equal(t, says == "", detail == "")
	}
}

func TestAFalseVoterOfACommitteeIsNamedByItsSeat(t *testing.T) {
	r := newRun(t, traces.Quorum)
	r.rules.Committee = 3
	step := ticking(0, r.states[0], holding(traces.Slot{Block: one, Round: 1, Voters: traces.Voters{2}}))
	require.Contains(t, told(Check(&r.rules, step, r.monitor)), "the node in seat 1")
}

func TestANodeThatRejoinsVotesInTheSlotsThatItHeld(t *testing.T) {
	m, after := NewMonitor(traces.Preset(traces.Quorum), 3), holding(traces.Slot{Block: one, Round: 1})
	m.Observe(ticking(2, after, after))
	require.Nil(t, m.Reached(&after.Slots[0]))
	before := after
	before.Marker[0] = 1
	m.Observe(ticking(2, before, after))
	require.Equal(t, traces.Voters{4}, m.Reached(&after.Slots[0]))
}

func TestARestoreCutsTheLedgerBack(t *testing.T) {
	r := newRun(t, traces.Quorum)
	backup := r.states[2]
	r.confirm()
	r.step(2, traces.Input{Kind: traces.Abstain, Payload: traces.Hash{1}, Backup: &backup})
	require.Equal(t, genesis, r.monitor.LastConfirmed(2))
}

func TestTheMonitorKeepsExactlyItsMargin(t *testing.T) {
	m := NewMonitor(traces.Preset(traces.Quorum), 2)
	m.open(0).proposed[genesis.Hash] = genesis
	copied := *genesis
	require.True(t, m.Proposed(&copied))
	for height := uint64(2); height < 3*margin; height += 2 {
		m.open(height)
	}
	m.open(1 << 20)
	require.Len(t, m.heights, 3*margin-1, "a height far out takes no memory")

	for _, base := range []uint64{10, 25} {
		before := m.base
		m.tips = []uint64{base + margin, base + 2*margin}
		m.forget()
		require.Equal(t, before, m.base, "it looks once for as many moves as there are nodes")
		m.forget()
		for height, trusted := range map[uint64]bool{base - 1: true, base: false} {
			slot := traces.Slot{Block: childOf(&traces.Block{Height: height - 1}, 0), Voters: traces.Voters{1}}
			require.Equal(t, trusted, m.Proposed(slot.Block))
			require.Equal(t, trusted, m.Reached(&slot) != nil)
		}
	}
}

func TestTheMonitorKeepsTwoSidesOfAForkAndNoMore(t *testing.T) {
	m, start := NewMonitor(traces.Preset(traces.Quorum), 3), traces.State{Tip: genesis, Pref: genesis}
	for node := range traces.NodeID(3) {
		step := ticking(node, start, start)
		step.Output.Confirmed = []*traces.Block{childOf(genesis, uint64(node))}
		m.Observe(step)
	}
	require.Len(t, m.at(1).confirmed, 2)
}
