package invariant

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

type transition = *traces.Transition

func rehashed(b *traces.Block, edit func(*traces.Block)) *traces.Block {
	other := *b
	edit(&other)
	other.Hash = model.HashOf(&other)
	return &other
}

// proposing bends the block that a step made, wherever the step names it.
func proposing(edit func(*traces.Block)) func(transition) {
	return func(t transition) {
		b := rehashed(t.After.Pref, edit)
		t.Output.Effects[0].Block, t.After.Pref, t.After.Slots[len(t.After.Slots)-1].Block = b, b, b
	}
}

func confirming(edit func(*traces.Block)) func(transition) {
	return func(t transition) { t.Output.Confirmed = []*traces.Block{rehashed(t.After.Slots[0].Block, edit)} }
}

// Node 0 has confirmed one block and proposed two more. Each fault must be told in the words of its own clause.
func TestEachClauseHasAFailingCase(t *testing.T) {
	tick, propose, restart := traces.Input{Kind: traces.Tick, Peer: 1}, traces.Input{Kind: traces.Propose}, traces.Input{Kind: traces.Restart}
	const unproposed, offBy = "validity: node 0 holds", "is off by "
	for i, c := range []struct {
		base  traces.Base
		input traces.Input
		plant func(transition)
		says  string
	}{
		{traces.Quorum, tick, func(t transition) { t.After.Pref = genesis }, "pref-chain: .* below its confirmed tip"},
		{traces.Quorum, tick, func(t transition) { t.After.Slots = t.After.Slots[:1] }, "pref-chain: .* its slots lead to height 2"},
		{traces.Quorum, tick, func(t transition) { t.After.Pref = altered(t.After.Pref, true) }, "pref-chain: .* at that height"},
		{traces.Repaired, tick, func(t transition) { t.After.Entries[0].Block = altered(t.After.Entries[0].Block, true) }, "pref-chain: .* is not the parent of"},
		{traces.Quorum, tick, confirming(func(b *traces.Block) { b.Parent[0]++ }), "ledger-chain: "},
		{traces.Quorum, tick, confirming(func(b *traces.Block) { b.Height++ }), "ledger-chain: "},
		{traces.Quorum, tick, confirming(func(*traces.Block) {}), "immutable: .* no longer holds it"},
		{traces.Quorum, tick, func(t transition) { t.Output.Confirmed = []*traces.Block{t.After.Tip} }, "immutable: .* already filled"},
		{traces.Paper, tick, func(t transition) { t.After.Entries = t.After.Entries[1:] }, "immutable: .* no longer holds it"},
		{traces.Paper, tick, func(t transition) { t.After.Entries[0].Block = altered(t.After.Entries[0].Block, true) }, "immutable: .* no longer holds it"},
		{traces.Quorum, tick, func(t transition) {
			t.Output.Confirmed = []*traces.Block{t.After.Pref, altered(t.After.Pref, true)}
		}, "agreement: .* but node 0 had confirmed block 3"},
		{traces.Quorum, tick, confirming(func(b *traces.Block) { b.Time++ }), unproposed},
		{traces.Quorum, tick, func(t transition) { t.After.Tip = altered(t.After.Tip, false) }, unproposed},
		{traces.Quorum, propose, proposing(func(b *traces.Block) { b.Proposer++ }), unproposed},
		{traces.Quorum, propose, proposing(func(b *traces.Block) { b.Payload[31]++ }), unproposed},
		{traces.Quorum, propose, proposing(func(b *traces.Block) { b.Height++ }), unproposed},
		{traces.Quorum, propose, proposing(func(b *traces.Block) { b.Parent[31]++ }), unproposed},
		{traces.Quorum, propose, proposing(func(b *traces.Block) { b.Change.Kind = traces.Remove }), unproposed},
		{traces.Quorum, propose, func(t transition) { t.After.Pref.Hash[0]++ }, unproposed},
		{traces.Quorum, propose, func(t transition) { t.Output.Effects[0].Kind = traces.Adopted }, unproposed},
		{traces.Quorum, propose, func(t transition) { t.Input.Kind = traces.Tick }, unproposed},
		{traces.Paper, tick, func(t transition) { t.After.V++ }, "mass of the size estimate"},
		{traces.Paper, tick, func(t transition) { t.After.W++ }, "mass of the size estimate"},
		{traces.Repaired, tick, func(t transition) { t.After.Entries[0].VP++ }, offBy + `\(1, 0, 0, 0\)`},
		{traces.Repaired, tick, func(t transition) { t.After.Entries[0].WP-- }, offBy + `\(0, -1, 0, 0\)`},
		{traces.Repaired, tick, func(t transition) { t.Output.Send.Entries[1].VA++ }, offBy + `\(0, 0, 1, 0\)`},
		{traces.Repaired, tick, func(t transition) { t.Output.Send.Entries[1].WA-- }, offBy + `\(0, 0, 0, -1\)`},
		{traces.Repaired, tick, func(t transition) { t.Output.Send.Entries[1].Block = altered(t.After.Pref, true) }, offBy},
		{traces.Repaired, restart, func(t transition) { t.After.V = 1 }, "holds mass after a restart"},
		{traces.Repaired, restart, func(t transition) { t.After.W = 1 }, "holds mass after a restart"},
		{traces.Quorum, tick, func(t transition) { t.After.Slots[1].Voters[0] |= 2 }, "votes: node 0 counts node 1 in propagation of round 1"},
		{traces.Quorum, tick, func(t transition) { t.After.Slots[1].Voters = traces.Voters{1, 1} }, "votes: node 0 counts node 64"},
		{traces.Quorum, tick, func(t transition) { t.Output.Send.Slots[1].Round = 2 }, "votes: node 0 counts node 0 in propagation of round 2"},
		{traces.Quorum, tick, func(t transition) { t.Output.Send.Slots[1].Lock = 1 }, "votes: node 0 counts node 0 in agreement"},
		{traces.Quorum, propose, func(t transition) { t.After.Marker[0] = 1 }, "votes: node 0 counts node 0"},
		{traces.Quorum, propose, func(t transition) {
			t.After.Roster = &traces.Roster{Next: 3, Learners: []traces.NodeID{0}}
		}, "votes: node 0 counts the node in seat 0"},
		{traces.Quorum, restart, func(t transition) { t.After.Slots[0].Lock = 1 }, "refinement: .* lock-passed"},
	} {
		r := newRun(t, c.base)
		r.confirm()
		r.step(0, propose)
		r.step(0, propose)
		faulty := r.next(0, c.input)
		c.plant(faulty)
		require.Regexp(t, c.says, told(r.monitor.Observe(faulty)), "case %d", i)
	}
}

func told(breaks []Break) (text string) {
	for _, b := range breaks {
		text += string(b.Invariant) + ": " + b.Detail + "\n"
	}
	return text
}

func TestCheckChangeNeedsNoVotersAndStillSeesALockFall(t *testing.T) {
	r := newRun(t, traces.Quorum)
	r.step(0, traces.Input{Kind: traces.Propose})
	locking := r.next(1, traces.Input{Kind: traces.Receive, Message: r.step(0, traces.Input{Kind: traces.Tick, Peer: 1})})
	locking.Input.Message = &traces.Message{}
	require.Empty(t, CheckChange(&r.rules, locking, r.monitor))
	require.Contains(t, told(Check(&r.rules, locking, r.monitor)), "lock-passed")

	locking.Before = locking.After.Clone()
	locking.After.Slots[0].Lock = 0
	require.Contains(t, told(CheckChange(&r.rules, locking, r.monitor)), "lock-kept")
}

func TestTheMonitorHoldsAllNodesToOneOrderOfBlocks(t *testing.T) {
	for _, ids := range [][2]traces.NodeID{{0, 1}, {1, 0}} {
		r := newRun(t, traces.Quorum)
		r.step(0, traces.Input{Kind: traces.Propose})
		r.step(1, traces.Input{Kind: traces.Propose})
		swap := func(id traces.NodeID) []Break {
			other := r.states[1-id]
			after := other.Clone()
			after.Slots[0].Voters = nil
			return r.monitor.Observe(&traces.Transition{Node: id, Input: traces.Input{Kind: traces.Tick}, Before: r.states[id], After: after})
		}
		require.Empty(t, swap(ids[0]))
		require.Contains(t, told(swap(ids[1])), "ranked the other way round before")
	}
}

func TestEitherSideOfAForkIsTheOthersRival(t *testing.T) {
	r := newRun(t, traces.Quorum)
	r.confirm()
	ours := r.states[0].Tip
	theirs := altered(ours, true)
	confirm := func(id traces.NodeID, b *traces.Block) string {
		start := traces.State{Tip: genesis, Pref: genesis}
		return told(r.monitor.Observe(&traces.Transition{
			Node: id, Input: traces.Input{Kind: traces.Tick}, Before: start, After: traces.State{Tip: b, Pref: b}, Output: traces.Output{Confirmed: []*traces.Block{b}},
		}))
	}
	require.Contains(t, confirm(3, theirs), "agreement: node 3 confirmed")
	require.Contains(t, confirm(4, ours), "but node 3 had confirmed")
}

func TestARestoredNodePassesThroughForgottenHeights(t *testing.T) {
	r := newRun(t, traces.Quorum)
	backup := r.states[2]
	for range 2 * margin {
		r.confirm()
	}
	require.Positive(t, r.monitor.base)
	r.ledgers[2] = nil
	r.step(2, traces.Input{Kind: traces.Abstain, Payload: traces.Hash{1}, Backup: &backup})
	pull := r.step(0, traces.Input{Kind: traces.Receive, Message: r.step(2, traces.Input{Kind: traces.Tick, Peer: 0})})

	forged := pull.Clone()
	forged.Confirmed[0] = altered(forged.Confirmed[0], false)
	breaks := Check(&r.rules, r.next(2, traces.Input{Kind: traces.Receive, Message: forged}), r.monitor)
	require.True(t, slices.ContainsFunc(breaks, func(b Break) bool { return b.Invariant == traces.Validity }))

	r.step(2, traces.Input{Kind: traces.Receive, Message: pull})
	require.EqualValues(t, traces.MaxCatchUp, r.states[2].Tip.Height)
}

func TestProgressCountsOnlyConfirmedEntriesInARow(t *testing.T) {
	at := func(height uint64, phase traces.Phase) traces.Entry {
		return traces.Entry{Block: &traces.Block{Height: height}, Phase: phase}
	}
	s := traces.State{Tip: genesis, Pref: genesis, Entries: []traces.Entry{at(1, traces.Confirmed), at(2, traces.Agreement), at(3, traces.Confirmed)}}
	require.Empty(t, Stalled(0, &s, 1))
	require.Contains(t, Stalled(0, &s, 2), "confirmed up to height 1")
}

func TestEachInvariantAppliesToItsOwnRules(t *testing.T) {
	for base, idle := range map[traces.Base][]traces.Invariant{
		traces.Repaired: {traces.Votes, traces.Progress, traces.Refinement}, traces.Quorum: {traces.MassConserved},
	} {
		rules := traces.Preset(base)
		require.Equal(t, idle, slices.DeleteFunc(traces.Invariants(), func(name traces.Invariant) bool { return Applies(&rules, name) }))
	}
}
