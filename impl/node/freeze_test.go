package node_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// participant is node 2 of three, with node 0 as its coordinator.
func participant(t *testing.T, s store.Store) *rig {
	id := identity(3)
	id.Self = 2
	return newRig(t, node.Config{Identity: id, Store: s})
}

func (r *rig) rollCall(from traces.NodeID, call wire.RollCall) *wire.Presence {
	a := r.request(from, &call)
	require.True(r.t, a.given)
	require.NoError(r.t, a.err)
	frame, err := wire.Decode(a.reply)
	require.NoError(r.t, err)
	return frame.(*wire.Presence)
}

func freezeFor(p *wire.Presence, time uint64) wire.RollCall {
	return wire.RollCall{Step: wire.Freeze, Token: p.Token, Tip: p.Tip, Plan: wire.Plan{Parent: p.Pref, Time: time}, Fresh: true}
}

var survey = wire.RollCall{Step: wire.Survey}

func TestAFreezeIsDurableBeforeItIsAnswered(t *testing.T) {
	r := participant(t, nil)
	freeze := freezeFor(r.rollCall(0, survey), 7)
	r.slowDisk = true
	a := r.request(0, &freeze)
	require.False(t, a.given)
	r.endCommit(nil)
	require.True(t, a.given)

	r = participant(t, r.Store)
	r.submit("", "mine")
	r.cycle()
	push, bodies := proposal(1, "theirs")
	push.Message.To = 2
	deliver := func() error {
		a := r.request(1, push)
		for _, fetch := range r.fetches() {
			fetch.done(encode(t, bodies), nil)
		}
		require.True(t, a.given)
		return a.err
	}
	require.Error(t, deliver(), "a frozen node merges nothing")
	require.Zero(t, r.Status().Pref.Height, "and proposes nothing")

	frozen := r.rollCall(0, survey)
	require.Equal(t, freeze.Plan, frozen.FrozenFor)
	require.Zero(t, r.rollCall(0, wire.RollCall{Step: wire.Thaw, Token: frozen.Token}).FrozenFor)
	r.cycle()
	require.EqualValues(t, 1, r.Status().Pref.Height)
	require.NoError(t, deliver(), "only the freeze kept that push out")
}

func TestALateOrStrayRollCallHasNoEffect(t *testing.T) {
	r := participant(t, nil)
	first := r.rollCall(0, survey)
	for name, change := range map[string]func(*wire.RollCall){
		"token": func(c *wire.RollCall) { c.Token++ }, "tip": func(c *wire.RollCall) { c.Tip[0]++ }, "B_pref": func(c *wire.RollCall) { c.Plan.Parent[0]++ },
	} {
		call := freezeFor(first, 7)
		change(&call)
		require.Zero(t, r.rollCall(0, call).FrozenFor, "another %s", name)
	}
	require.Zero(t, r.rollCall(1, freezeFor(first, 7)).FrozenFor, "not the coordinator")

	r = participant(t, r.Store)
	require.Zero(t, r.rollCall(0, freezeFor(first, 7)).FrozenFor, "from before the start")
	second := r.rollCall(0, survey)
	r.rollCall(0, freezeFor(second, 8))
	require.NotZero(t, r.rollCall(0, wire.RollCall{Step: wire.Thaw, Token: second.Token}).FrozenFor, "a thaw that the freeze overtook")
}

func TestNothingLeavesARestoredNodeBeforeItsAbstentionIsDurable(t *testing.T) {
	r := participant(t, nil)
	r.submit("", "voted for")
	r.cycle()
	require.NoError(t, r.Close())
	require.NoError(t, node.MarkRestored(r.Store, "it was"))

	id := identity(3)
	id.Self = 2
	r = &rig{Store: r.Store, t: t, slowDisk: true}
	var err error
	r.Node, err = node.New(node.Config{Identity: id, Cycle: node.MinCycle, Store: r, Transport: r, Clock: r})
	require.NoError(t, err)
	r.Start()
	r.cycle()
	require.Empty(t, r.calls)
	r.slowDisk = false
	r.endCommit(nil)
	pushes := 0
	for _, c := range r.calls {
		if push, is := c.frame.(*wire.Gossip); is {
			pushes++
			require.Empty(t, push.Message.Slots[0].Voters.Members())
		}
	}
	require.Positive(t, pushes)
	require.True(t, participant(t, r.Store).Status().Abstaining, "after a crash too")
}

// A released peer packs the barrier with other transactions, so its block has another payload.
func TestANewMarkerIsDrawnIfTheBarrierWasNotAlone(t *testing.T) {
	r := participant(t, nil)
	require.NoError(t, r.Close())
	require.NoError(t, node.MarkCopied(r.Store, ""))
	r = participant(t, r.Store)
	tip := core.Genesis()
	confirmMarkerWith := func(others ...tx.Tx) {
		r.cycle()
		for _, c := range r.calls {
			if offer, is := c.frame.(*wire.Offer); is {
				offered, err := tx.ParseBody(offer.Body)
				require.NoError(t, err)
				for _, barrier := range offered.All() {
					others = append(others, barrier)
				}
				c.done(encode(t, &wire.Ack{}), nil)
			}
		}
		body := tx.NewBody(others)
		tip = core.NewBlock(tip.Height+1, 1, 1, tip.Hash, body.Hash)
		r.request(1, &wire.Gossip{Message: &traces.Message{From: 1, To: 2, Confirmed: []*traces.Block{tip}}})
		r.fetches()[0].done(encode(t, &wire.Bodies{Bodies: [][]byte{body.Bytes}}), nil)
		require.Equal(t, tip.Hash, r.Status().Head.Hash)
	}
	confirmMarkerWith(tx.Tx{ID: tx.KeyedID("k")})
	require.True(t, r.Status().Abstaining)
	confirmMarkerWith()
	require.False(t, r.Status().Abstaining)
}

// The block of an earlier plan may exist, so its payload must not end an abstention that began since.
func TestOnlyAFreshPlanBecomesTheMarker(t *testing.T) {
	for _, fresh := range []bool{true, false} {
		r := participant(t, nil)
		require.NoError(t, r.Close())
		require.NoError(t, node.MarkCopied(r.Store, ""))
		r = participant(t, r.Store)
		freeze := freezeFor(r.rollCall(0, survey), 7)
		freeze.Fresh = fresh
		r.rollCall(0, freeze)

		body := tx.NewBody([]tx.Tx{{ID: freeze.Plan.Barrier}})
		r.request(0, &wire.Gossip{Message: &traces.Message{To: 2, Confirmed: []*traces.Block{core.NewBlock(1, 0, 7, core.Genesis().Hash, body.Hash)}}})
		r.fetches()[0].done(encode(t, &wire.Bodies{Bodies: [][]byte{body.Bytes}}), nil)
		after := r.rollCall(0, survey)
		require.Zero(t, after.FrozenFor)
		require.Equal(t, !fresh, after.Abstains)
	}
}

// A learner can confirm the change for a frozen voter. If that gave the voter another coordinator, each could make a block of the one plan.
func TestTheCoordinatorOutlastsTheChangeThatEndsAFrozenChain(t *testing.T) {
	r := participant(t, nil)
	body := tx.NewBody([]tx.Tx{{ID: tx.KeyedID("k")}})
	removal := core.NewChangeBlock(1, 1, 1, core.Genesis().Hash, body.Hash, traces.Change{Kind: traces.Remove, Node: 0})
	r.request(1, &wire.Gossip{Message: &traces.Message{From: 1, To: 2, Slots: []traces.Slot{{Block: removal, Round: 1, Voters: traces.Voters{0}}}}})
	r.fetches()[0].done(encode(t, &wire.Bodies{Bodies: [][]byte{body.Bytes}}), nil)
	obeyed := func(time uint64) (coordinators []traces.NodeID) {
		for id := range traces.NodeID(2) {
			freeze := freezeFor(r.rollCall(id, survey), time+uint64(id))
			if freeze.Plan.Height = 1; r.rollCall(id, freeze).FrozenFor == freeze.Plan {
				coordinators = append(coordinators, id)
			}
		}
		return coordinators
	}
	before := obeyed(10)
	require.Len(t, before, 1)
	r.request(1, &wire.Gossip{Message: &traces.Message{From: 1, To: 2, Confirmed: []*traces.Block{removal}}})
	require.EqualValues(t, 1, r.Status().Height)
	require.Equal(t, before, obeyed(20))
}
