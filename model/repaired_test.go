package model_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

func paperWith(t *testing.T, key string) *node {
	rules := traces.Preset(traces.Paper)
	require.NoError(t, rules.Set(key, "true"))
	return newNode(rules, 3, 0)
}

func TestParentHashGuardsAdoptionAndReplacement(t *testing.T) {
	n := paperWith(t, "parent-hash").holding(entry(b1, genesis, 0), entry(b2, b1, 0))
	n.pullEntries(entry(a2, a1, 0), entry(child(child(b1, 2, 9), 2, 9), b2, 0))
	require.Equal(t, []*traces.Block{b1, b2}, n.blocks())
	n.pullEntries(entry(b3, b2, 0))
	require.Equal(t, b3, n.Pref)
}

func TestParentHashOrdersTwinsByHash(t *testing.T) {
	twin := *a1
	twin.Payload[0] = 1
	twin.Hash = model.HashOf(&twin)
	low, high := a1, &twin
	if bytes.Compare(low.Hash[:], high.Hash[:]) > 0 {
		low, high = high, low
	}
	for _, pair := range [][2]*traces.Block{{low, high}, {high, low}} {
		n := paperWith(t, "parent-hash").holding(entry(pair[0], genesis, 0))
		n.pullEntries(entry(pair[1], genesis, 0))
		require.Equal(t, low, n.Pref)
	}
}

func TestInOrderHoldsAChildBackUntilItsParentIsConfirmed(t *testing.T) {
	ready := traces.Entry{Block: a2, Phase: traces.Agreement, Mass: traces.Mass{VA: 1, WA: 1}}
	n := paperWith(t, "in-order").holding(entry(a1, genesis, traces.Agreement), ready)
	for range 8 {
		require.Empty(t, n.tick(traces.NoNode).Confirmed)
	}
	n.Entries[0].Phase = traces.Confirmed
	require.Equal(t, []*traces.Block{a2}, n.tick(traces.NoNode).Confirmed, "the streak kept counting")
}

func TestOwnPhaseStartsAnAdoptedEntryInPropagation(t *testing.T) {
	n := paperWith(t, "own-phase")
	require.Empty(t, n.pullEntries(entry(a1, genesis, traces.Confirmed)).Confirmed)
	require.Equal(t, traces.Propagation, n.Entries[0].Phase)
}

func TestCatchUpConfirmsThePreferredChainAndLeavesPrefAlone(t *testing.T) {
	n := newNode(traces.Preset(traces.Repaired), 3, 0).holding(entry(a1, genesis, 0), entry(a2, a1, 0), entry(a3, a2, 0))
	require.Equal(t, []*traces.Block{a1, a2}, n.pullBlocks(a2).Confirmed)
	require.Equal(t, []*traces.Block{a2, a3}, []*traces.Block{n.Tip, n.Pref})
	push := n.tick(1).Send
	require.Equal(t, []*traces.Block{a2}, push.Confirmed)
	require.Len(t, push.Entries, 1, "confirmed entries have left the gossip")
}

func TestCatchUpDiscardsAnEarlierRival(t *testing.T) {
	n := newNode(traces.Preset(traces.Repaired), 3, 0).holding(entry(a1, genesis, 0), entry(a2, a1, 0))
	require.Empty(t, n.pullBlocks(b2).Confirmed, "its parent is unknown")
	require.Equal(t, []*traces.Block{b1}, n.pullBlocks(b1).Confirmed)
	require.Empty(t, n.Entries)
	require.Equal(t, b1, n.Pref)
}

func TestCatchUpNeverGivesUpAConfirmedBlock(t *testing.T) {
	n := paperWith(t, "catch-up").holding(entry(a1, genesis, 0), entry(a2, a1, traces.Confirmed))
	require.Empty(t, n.pullBlocks(b1).Effects)
	n.pullBlocks(a1)
	require.Empty(t, n.pullBlocks(b1, b2, b3).Effects)
	require.Equal(t, a2, n.Tip)
}

func TestAPullCarriesAtMost64BlocksAboveThePushersTip(t *testing.T) {
	for _, base := range []traces.Base{traces.Repaired, traces.Quorum} {
		n := newNode(traces.Preset(base), 3, 0)
		for range 100 {
			n.pullBlocks(child(n.Tip, 1, 0))
		}
		pull := func(tip ...*traces.Block) traces.Chain {
			return n.receive(&traces.Message{From: 1, Confirmed: tip}).Send.Confirmed
		}
		require.Equal(t, n.ledger[1:65], pull())
		require.Equal(t, n.ledger[91:], pull(n.ledger[90]))
		require.Empty(t, pull(n.Tip))
	}
}
