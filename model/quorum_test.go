package model_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

func quorumNode(members int) *node { return newNode(traces.Preset(traces.Quorum), members, 0) }

func TestQuorumMergesTwoSlots(t *testing.T) {
	for name, c := range map[string]struct{ own, incoming, want traces.Slot }{
		"the same vote adds voters":          {slot(a1, 1, 0, 0, 1), slot(a1, 1, 0, 2), slot(a1, 1, 0, 0, 1, 2)},
		"an earlier block outranks":          {slot(b1, 1, 0, 0, 2), slot(a1, 1, 0, 1), slot(a1, 1, 0, 0, 1)},
		"a later block does not":             {slot(a1, 1, 0, 0, 1), slot(b1, 1, 0, 2), slot(a1, 1, 0, 0, 1)},
		"a higher round outranks":            {slot(a1, 1, 0, 0, 1), slot(b1, 2, 1, 2), slot(b1, 2, 1, 0, 2)},
		"own lock overrules at a new round":  {slot(b1, 1, 1, 0, 2), slot(a1, 1, 0, 1), slot(b1, 2, 1, 0)},
		"their lock overrules too":           {slot(a1, 1, 0, 0, 1), slot(b1, 1, 1, 2), slot(b1, 2, 1, 0)},
		"a higher lock frees a locked node":  {slot(b1, 1, 1, 0, 2), slot(a1, 1, 1, 1), slot(a1, 1, 1, 0, 1)},
		"the higher lock beats the round":    {slot(b1, 3, 1, 0), slot(a1, 2, 2, 1), slot(a1, 4, 2, 0)},
		"a lock for the round is Agreement":  {slot(a1, 1, 0, 0, 3), slot(a1, 1, 1, 1), slot(a1, 1, 1, 0, 1)},
		"Propagation votes are no Agreement": {slot(a1, 1, 1, 0), slot(a1, 1, 0, 1, 2), slot(a1, 1, 1, 0)},
		"a newer lock keeps the voters":      {slot(a1, 3, 1, 0, 1), slot(a1, 2, 2, 2), slot(a1, 3, 2, 0, 1)},
	} {
		n := quorumNode(9)
		n.Slots, n.Pref = []traces.Slot{c.own}, c.own.Block
		n.pullSlots(c.incoming)
		require.Equal(t, []traces.Slot{c.want}, n.Slots, name)
		require.Equal(t, c.want.Block, n.Pref, name)
	}
}

func TestQuorumIsMoreThanHalfInEachPhase(t *testing.T) {
	n := quorumNode(4)
	n.pullSlots(slot(a1, 1, 0, 1))
	require.Equal(t, slot(a1, 1, 0, 0, 1), n.Slots[0])
	n.pullSlots(slot(a1, 1, 0, 2))
	require.Equal(t, slot(a1, 1, 1, 0), n.Slots[0])
	require.Empty(t, n.pullSlots(slot(a1, 1, 1, 1)).Confirmed)
	out := n.pullSlots(slot(a1, 1, 1, 3))
	require.Equal(t, []*traces.Block{a1}, out.Confirmed)
	require.Nil(t, out.Send, "a node can confirm on a pull and send nothing")
	require.Empty(t, n.Slots)
}

func TestQuorumConfirmsInOrderAndSeveralInOneStep(t *testing.T) {
	n := quorumNode(3)
	require.Empty(t, n.pullSlots(slot(a1, 1, 0, 1), slot(a2, 1, 1, 1)).Confirmed)
	require.Equal(t, []*traces.Block{a1, a2}, n.pullSlots(slot(a1, 1, 1, 1)).Confirmed)
}

func TestQuorumOfOneConfirmsAtOnce(t *testing.T) {
	require.Equal(t, []traces.EffectKind{traces.Proposed, traces.Agreed, traces.Decided}, kinds(quorumNode(1).propose(0)))
}

func TestQuorumMergeStopsWhereTheChainsPart(t *testing.T) {
	n := quorumNode(9)
	n.pullSlots(slot(a1, 1, 0, 1))
	n.pullSlots(slot(b1, 1, 0, 2), slot(b2, 1, 0, 2))
	require.Equal(t, []traces.Slot{slot(a1, 1, 0, 0, 1)}, n.Slots)
}

func TestQuorumKeepsASlotOffTheChainUntilItsHeightIsConfirmed(t *testing.T) {
	n := quorumNode(9)
	n.pullSlots(slot(b1, 1, 0, 2), slot(b2, 1, 1, 2))
	n.pullSlots(slot(a1, 1, 0, 1))
	require.Equal(t, a1, n.Pref)
	require.Len(t, n.tick(1).Send.Slots, 1, "a kept slot is not sent")

	n.pullSlots(slot(b1, 2, 1, 2))
	require.Equal(t, b2, n.Pref, "the kept slot came back")
	require.Equal(t, slot(b2, 1, 1, 0, 2), n.Slots[1])

	n.pullBlocks(a1)
	require.Equal(t, []traces.Slot{slot(b2, 1, 1, 0, 2)}, n.Slots)
	n.pullBlocks(a2)
	require.Empty(t, n.Slots)
}

func TestQuorumCatchUpFollowsAKeptSlot(t *testing.T) {
	n := quorumNode(9)
	n.pullSlots(slot(b1, 1, 0, 2), slot(b2, 1, 0, 2))
	n.pullSlots(slot(a1, 1, 0, 1))
	require.Equal(t, []*traces.Block{b1, b2, b3}, n.pullBlocks(b1, b3).Confirmed)
}

func TestQuorumRestartKeepsLocksAndForgetsVoters(t *testing.T) {
	n := quorumNode(9)
	n.pullSlots(slot(a1, 2, 2, 1, 2))
	n.step(traces.Input{Kind: traces.Restart})
	require.Equal(t, []traces.Slot{slot(a1, 2, 2, 0)}, n.Slots)
}
