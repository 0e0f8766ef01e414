package core

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

func TestQuorumMergeOfTwoSlots(t *testing.T) {
	discarded, adopted, raised := effect(traces.Discarded, b1), effect(traces.Adopted, a1), effect(traces.RoundRaised, a1)
	for name, c := range map[string]struct {
		own, in, want traces.Slot
		effects       []string
	}{
		"the same vote adds voters":         {vote(a1, 1, 0, 1), vote(a1, 1, 0, 2), vote(a1, 1, 0, 0, 1, 2), nil},
		"an earlier block outranks":         {vote(b1, 1, 0, 1), vote(a1, 1, 0, 2), vote(a1, 1, 0, 0, 2), []string{discarded, adopted}},
		"a higher round outranks":           {vote(b1, 2, 0, 1), vote(a1, 1, 0, 2), vote(b1, 2, 0, 0, 1), nil},
		"Agreement replaces Propagation":    {vote(a1, 1, 0, 1), vote(a1, 1, 1, 2), vote(a1, 1, 1, 0, 2), nil},
		"Propagation adds nothing to it":    {vote(a1, 1, 1, 1), vote(a1, 1, 0, 2), vote(a1, 1, 1, 0, 1), nil},
		"a lock overrules a higher rank":    {vote(b1, 3, 0, 1), vote(a1, 1, 1, 2), vote(a1, 4, 1, 0), []string{discarded, adopted, raised}},
		"the node's own lock does too":      {vote(a1, 1, 1, 1), vote(b1, 3, 0, 2), vote(a1, 4, 1, 0), []string{raised}},
		"a higher lock overrules a lower":   {vote(a1, 1, 1, 1), vote(b1, 3, 2, 2), vote(b1, 3, 2, 0, 2), []string{effect(traces.Discarded, a1), effect(traces.Adopted, b1)}},
		"a higher lock alone keeps a phase": {vote(a1, 3, 1, 1), vote(a1, 2, 2, 2), vote(a1, 3, 2, 0, 1), nil},
	} {
		t.Run(name, func(t *testing.T) {
			n := newTestNode(t, quorum, 9, 0)
			n.hearSlots(c.own)
			n.hearSlots(c.in)
			n.did(c.effects...)
			assert.Equal(t, []traces.Slot{c.want}, n.state().Slots)

			n.restart()
			assert.Equal(t, []traces.Slot{vote(c.want.Block, c.want.Round, c.want.Lock, 0)}, n.state().Slots)
		})
	}
}

func TestQuorumIsMoreThanItsFraction(t *testing.T) {
	rules := quorum
	rules.AgreementQuorum = traces.One / 4 * 3
	n := newTestNode(t, rules, 4, 0)
	n.hearSlots(vote(a1, 1, 0, 1))
	n.did(effect(traces.Adopted, a1))
	n.hearSlots(vote(a1, 1, 0, 2))
	n.did(effect(traces.Agreed, a1))
	n.hearSlots(vote(a1, 1, 1, 1, 2))
	n.did()
	n.hearSlots(vote(a1, 1, 1, 3))
	n.did(effect(traces.Decided, a1))
	assert.Equal(t, PersistNow, n.out.Persist, "it confirms on a pull, and sends nothing")
}

func TestQuorumConfirmsInOrderAndSeveralAtOnce(t *testing.T) {
	n := newTestNode(t, quorum, 3, 0)
	n.hearSlots(vote(a1, 1, 0, 1), vote(a2, 1, 1, 1))
	assert.Empty(t, n.out.Confirmed)
	n.hearSlots(vote(a1, 1, 1, 1))
	n.did(effect(traces.Decided, a1), effect(traces.Decided, a2))
}

func TestQuorumOfOneConfirmsItsProposal(t *testing.T) {
	n := newTestNode(t, quorum, 1, 0)
	b := n.propose(0)
	n.did(effect(traces.Proposed, b), effect(traces.Agreed, b), effect(traces.Decided, b))
}

func TestKeptSlotComesBackWithItsParent(t *testing.T) {
	n := newTestNode(t, quorum, 9, 0)
	n.hearSlots(vote(b1, 1, 0, 1), vote(b2, 1, 1, 1))
	n.hearSlots(vote(a1, 1, 0, 1))
	n.tick(1)
	assert.Equal(t, []traces.Slot{vote(a1, 1, 0, 0, 1)}, n.out.Send.Slots, "a kept slot is not sent")
	n.restart()
	n.hearSlots(vote(b1, 2, 1, 1))
	assert.Equal(t, b2, n.Pref())
	assert.Equal(t, vote(b2, 1, 1, 0), n.state().Slots[1])
}

func TestQuorumMergeStopsWhereTheChainsPart(t *testing.T) {
	n := newTestNode(t, quorum, 9, 0)
	n.hearSlots(vote(a1, 1, 0, 1))
	n.hearSlots(vote(b1, 1, 0, 1), vote(b2, 1, 0, 1))
	n.did()
	assert.Len(t, n.state().Slots, 1)
}

func TestQuorumCatchUpDropsEverySlotAtItsHeight(t *testing.T) {
	rival := child(a1, 2, 0)
	n := newTestNode(t, quorum, 9, 0)
	n.hearSlots(vote(b1, 1, 0, 1), vote(b2, 1, 0, 1))
	n.hearSlots(vote(a1, 1, 0, 1), vote(rival, 1, 0, 1))
	n.hearConfirmed(a2, a3)
	n.did(effect(traces.CaughtUp, a1), effect(traces.Discarded, rival), effect(traces.CaughtUp, a2), effect(traces.CaughtUp, a3))
	assert.Equal(t, traces.State{Tip: a3, Pref: a3}, n.state())
}

func TestTallyCountsLikeASet(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, members := range []int32{1, 63, 64, 65, 1000} {
		var fast tally
		for range 5 {
			self := traces.NodeID(random.Int32N(members))
			fast.resetTo(int32(self), members)
			naive := []traces.NodeID{self}
			for range 20 {
				voters := make(traces.Voters, voterWords(members))
				for range 10 {
					id := traces.NodeID(random.Int32N(members))
					voters[id/64] |= 1 << (id % 64)
					naive = distinct(append(naive, id))
				}
				fast.add(voters)
				require.Equal(t, naive, fast.set.Members())
				require.Len(t, naive, int(fast.size))
			}
		}
	}
}
