package model_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// group is a quorum cluster whose messages arrive at once.
type group struct {
	nodes   []model.Node
	states  []traces.State
	ledgers []traces.Chain
	made    byte
}

func newGroup(rules traces.Rules, founders, all int) *group {
	g := &group{ledgers: make([]traces.Chain, all)}
	for id := range traces.NodeID(all) {
		n := model.Node{Rules: rules, Members: founders, ID: id}
		g.nodes, g.states = append(g.nodes, n), append(g.states, n.Init())
	}
	return g
}

func (g *group) step(id traces.NodeID, in traces.Input) traces.Output {
	after, out := g.nodes[id].Step(g.states[id], in, &g.ledgers[id])
	g.states[id] = after
	g.ledgers[id].Record(out.Confirmed...)
	return out
}

func (g *group) propose(id traces.NodeID, change traces.Change) (made bool) {
	g.made++
	return len(g.step(id, traces.Input{Kind: traces.Propose, Payload: traces.Hash{g.made}, Change: change}).Effects) > 0
}

func (g *group) exchange(from, to traces.NodeID) {
	push := g.step(from, traces.Input{Kind: traces.Tick, Peer: to}).Send
	pull := g.step(to, traces.Input{Kind: traces.Receive, Message: push}).Send
	g.step(from, traces.Input{Kind: traces.Receive, Message: pull})
}

func (g *group) gossip(ids ...traces.NodeID) {
	for range 4 {
		for _, from := range ids {
			for _, to := range ids {
				if from != to {
					g.exchange(from, to)
				}
			}
		}
	}
}

func TestEachChangeHasItsEffectOrNone(t *testing.T) {
	g := newGroup(traces.Preset(traces.Quorum), 2, 3)
	for i, c := range []struct {
		kind traces.ChangeKind
		node traces.NodeID
		want string
	}{
		{traces.Add, 3, "the founding members"},
		{traces.Add, 1, "the founding members"},
		{traces.Promote, 1, "the founding members"},
		{traces.Demote, 2, "the founding members"},
		{traces.Demote, -1, "the founding members"},
		{traces.Remove, 2, "the founding members"},
		{traces.Add, 2, "ids below 3, with learners [2] and removed []"},
		{traces.Demote, 2, "ids below 3, with learners [2] and removed []"},
		{traces.Demote, 0, "ids below 3, with learners [0 2] and removed []"},
		{traces.Demote, 1, "ids below 3, with learners [0 2] and removed []"},
		{traces.Remove, 1, "ids below 3, with learners [0 2] and removed []"},
		{traces.Remove, 0, "ids below 3, with learners [2] and removed [0]"},
		{traces.Promote, 0, "ids below 3, with learners [2] and removed [0]"},
		{traces.Promote, 2, "ids below 3, with learners [] and removed [0]"},
		{traces.Remove, 2, "ids below 3, with learners [] and removed [0 2]"},
	} {
		require.True(t, g.propose(1, traces.Change{Kind: c.kind, Node: c.node}))
		g.gossip(0, 1, 2)
		for _, s := range g.states {
			require.EqualValues(t, i+1, s.Tip.Height)
			require.Equal(t, c.want, s.Roster.String(), "after %v %d", c.kind, c.node)
		}
	}
	assert.False(t, g.propose(0, traces.Change{}), "a removed node proposes nothing")
}

func TestTheLastIDIsGivenOutOnce(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	rules.PropagationQuorum, rules.AgreementQuorum = 0, 0
	g := newGroup(rules, 999_999, 1)
	for _, id := range []traces.NodeID{999_999, 1_000_000} {
		g.propose(0, traces.Change{Kind: traces.Add, Node: id})
		assert.EqualValues(t, 1_000_000, g.states[0].Roster.Next)
	}
}

func TestNothingIsBuiltOnAnUnconfirmedChange(t *testing.T) {
	g := newGroup(traces.Preset(traces.Quorum), 3, 3)
	g.propose(0, traces.Change{Kind: traces.Demote, Node: 2})
	assert.False(t, g.propose(0, traces.Change{}))
	g.exchange(0, 2)
	g.gossip(0, 1)
	require.True(t, g.propose(0, traces.Change{}))

	push := g.step(0, traces.Input{Kind: traces.Tick, Peer: 2}).Send
	push.Confirmed = nil
	push.Slots = append([]traces.Slot{g.states[2].Slots[0]}, push.Slots...)
	g.step(2, traces.Input{Kind: traces.Receive, Message: push})
	assert.Len(t, g.states[2].Slots, 1)
}

func TestALearnerMakesNoQuorum(t *testing.T) {
	g := newGroup(traces.Preset(traces.Quorum), 2, 3)
	g.propose(0, traces.Change{Kind: traces.Add, Node: 2})
	g.gossip(0, 1, 2)
	require.True(t, g.propose(2, traces.Change{}))
	g.gossip(0, 2)
	assert.EqualValues(t, 1, g.states[2].Tip.Height)
	g.gossip(1, 2)
	g.gossip(0, 2)
	assert.EqualValues(t, 2, g.states[2].Tip.Height, "it carried the votes of the others")
}

func TestSeatsAreSharedOutAndRotate(t *testing.T) {
	roster := &traces.Roster{Next: 103, Learners: []traces.NodeID{0, 50}, Removed: []traces.NodeID{7}}
	rules := traces.Preset(traces.Quorum)
	rules.Committee = 10
	served := map[traces.NodeID]bool{}
	for height := uint64(1<<62 - 5); height < 1<<62+5; height++ {
		var seats []int
		lowHalf := 0
		for id := range traces.NodeID(104) {
			if seat, has := (model.Node{Rules: rules, Members: 100, ID: id}).Seat(roster, height); has {
				seats, served[id] = append(seats, seat), true
				if id < 52 {
					lowHalf++
				}
			}
		}
		assert.ElementsMatch(t, []int{0, 1, 2, 3, 4, 5, 6, 7, 8, 9}, seats)
		assert.InDelta(t, 5, lowHalf, 1)
	}
	assert.Len(t, served, 100)
	for _, id := range []traces.NodeID{0, 7, 50, 103} {
		assert.False(t, served[id])
	}

	// The stride of 100 voters is 61, so seat 3 of height 2 is at position 23·61 mod 100.
	seat, has := model.Node{Rules: rules, Members: 100, ID: 3}.Seat(nil, 2)
	assert.True(t, has)
	assert.Equal(t, 3, seat)
}

func TestARestoredNodeAbstainsUntilItsMarker(t *testing.T) {
	g := newGroup(traces.Preset(traces.Quorum), 3, 3)
	backup, marker := g.states[1], traces.Hash{31: 1}
	g.propose(0, traces.Change{})
	g.gossip(0, 1)
	g.ledgers[1] = nil
	g.step(1, traces.Input{Kind: traces.Abstain, Payload: marker, Backup: &backup})
	assert.False(t, g.propose(1, traces.Change{}))

	g.propose(2, traces.Change{})
	g.gossip(1, 2)
	assert.Zero(t, g.states[2].Tip.Height, "its vote would have forked the chain")

	g.gossip(0, 1, 2)
	assert.Equal(t, marker, g.states[1].Marker)
	g.step(0, traces.Input{Kind: traces.Propose, Payload: marker})
	g.propose(0, traces.Change{})
	g.gossip(0, 1, 2)
	assert.Zero(t, g.states[1].Marker)
	g.propose(1, traces.Change{})
	g.gossip(1, 2)
	assert.EqualValues(t, 4, g.states[2].Tip.Height)
}

func TestRegroupConfirmsTheCommonChain(t *testing.T) {
	g := newGroup(traces.Preset(traces.Quorum), 3, 3)
	marker := traces.Hash{31: 1}
	g.propose(0, traces.Change{})
	for id := range traces.NodeID(3) {
		g.step(id, traces.Input{Kind: traces.Abstain, Payload: marker})
	}
	g.gossip(0, 1, 2)
	require.Zero(t, g.states[0].Tip.Height)

	assert.Len(t, g.step(0, traces.Input{Kind: traces.Regroup, Payload: marker}).Confirmed, 2)
	assert.Equal(t, g.states[0].Tip, g.states[0].Pref)
	g.gossip(0, 1, 2)
	for _, s := range g.states {
		assert.EqualValues(t, 2, s.Tip.Height)
		assert.Zero(t, s.Marker)
	}
}

func TestAFreshPullDecidesInTwoRoundTrips(t *testing.T) {
	for fresh, want := range map[bool]uint64{true: 1, false: 0} {
		rules := traces.Preset(traces.Quorum)
		rules.FreshPull = fresh
		g := newGroup(rules, 5, 5)
		g.propose(0, traces.Change{})
		for _, peer := range []traces.NodeID{1, 2, 1, 2} {
			g.exchange(0, peer)
		}
		assert.Equal(t, want, g.states[0].Tip.Height)
	}
}
