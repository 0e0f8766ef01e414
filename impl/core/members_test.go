package core

import (
	"math"
	"math/big"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

func newOpenNode(t testing.TB, rules traces.Rules, founders int, self traces.NodeID) *testNode {
	n := newTestNode(t, rules, founders, 0)
	n.cfg.Self, n.cfg.Open = self, true
	n.restart()
	return n
}

func changeOf(parent *traces.Block, kind traces.ChangeKind, id traces.NodeID) *traces.Block {
	return NewChangeBlock(parent.Height+1, 1, 1, parent.Hash, traces.Hash{}, traces.Change{Kind: kind, Node: id})
}

func (n *testNode) confirmChange(kind traces.ChangeKind, id traces.NodeID) {
	n.hearConfirmed(changeOf(n.Tip(), kind, id))
}

func TestNothingIsBuiltOnAnUnconfirmedChange(t *testing.T) {
	n := newOpenNode(t, quorum, 5, 0)
	change := changeOf(genesis, traces.Add, 99)
	n.hearSlots(vote(change, 1, 0, 1), vote(child(change, 1, 2), 1, 0, 1))
	n.did(effect(traces.Adopted, change))
	assert.Nil(t, n.propose(3))
	n.hearConfirmed(change)
	assert.Nil(t, n.Roster(), "the change made no sense")
	assert.NotNil(t, n.propose(3))
}

func TestANewcomerVotesOnceItIsPromoted(t *testing.T) {
	n := newOpenNode(t, quorum, 3, 3)
	assert.Nil(t, n.propose(1), "a stranger")
	n.confirmChange(traces.Add, 3)
	b := n.propose(1)
	assert.Equal(t, []traces.Slot{vote(b, 1, 0)}, n.state().Slots, "a learner does not count itself")
	n.confirmChange(traces.Remove, 0)
	n.confirmChange(traces.Promote, 3)
	n.restart()
	b = n.propose(2)
	assert.Equal(t, []traces.Slot{vote(b, 1, 0, 2)}, n.state().Slots, "its seat is its position")
	assert.Equal(t, &traces.Roster{Next: 4, Removed: []traces.NodeID{0}}, n.Roster())
	n.confirmChange(traces.Remove, 3)
	assert.Nil(t, n.propose(3))
}

func TestAVoterSetIsJudgedOnlyWhereItIsMerged(t *testing.T) {
	n := newOpenNode(t, quorum, 65, 0)
	remove := changeOf(genesis, traces.Remove, 64)
	next := child(remove, 1, 2)
	n.hearSlots(vote(next, 1, 0, 1))
	n.did()

	wide := traces.Slot{Block: next, Round: 1, Voters: traces.Voters{2, 0}}
	m := traces.Message{Kind: traces.Pull, From: 1, Confirmed: []*traces.Block{remove}, Slots: []traces.Slot{wide}}
	require.ErrorIs(t, n.Receive(&m, &n.out), ErrMalformed)
	assert.Equal(t, genesis, n.Tip())

	n.hearSlots(traces.Slot{Block: remove, Round: 1, Voters: traces.Voters{2, 1}})
	last := child(next, 1, 3)
	n.hear(traces.Message{Confirmed: []*traces.Block{next}, Slots: []traces.Slot{vote(last, 1, 0, 1)}})
	assert.Equal(t, []traces.Slot{vote(last, 1, 0, 0, 1)}, n.state().Slots)
}

func TestAClosedCoreRefusesChanges(t *testing.T) {
	n := newTestNode(t, quorum, 3, 0)
	n.ProposeChange(1, traces.Hash{}, traces.Change{Kind: traces.Add, Node: 3}, &n.out)
	n.did()
	m := traces.Message{Kind: traces.Pull, From: 1, Confirmed: []*traces.Block{changeOf(genesis, traces.Add, 3)}}
	assert.ErrorContains(t, n.Receive(&m, &n.out), "the members cannot change")
}

func TestAnAbstainerVotesAgainAboveItsMarker(t *testing.T) {
	n, marker := newOpenNode(t, quorum, 9, 0), traces.Hash{7}
	n.hearSlots(vote(a1, 1, 0, 1))
	n.Abstain(marker, &n.out)
	n.finishStep()
	assert.Equal(t, []traces.Slot{vote(a1, 1, 0)}, n.state().Slots)
	n.restart()
	assert.Nil(t, n.propose(1))

	marked := NewBlock(2, 1, 2, a1.Hash, marker)
	third := child(marked, 1, 3)
	fourth := child(third, 1, 4)
	n.hearSlots(vote(a1, 1, 0, 1), vote(marked, 1, 0, 1), vote(third, 1, 0, 1))
	assert.Equal(t, vote(third, 1, 0, 1), n.state().Slots[2])
	n.hearConfirmed(fourth)
	assert.Equal(t, []*traces.Block{a1, marked, third, fourth}, n.out.Confirmed)
	assert.Zero(t, n.Marker())
	b := n.propose(5)
	assert.Equal(t, []traces.Slot{vote(b, 1, 0, 0)}, n.state().Slots)
}

func TestRegroupConfirmsThePreferredChainAndTheMarker(t *testing.T) {
	n, marker := newOpenNode(t, quorum, 9, 0), traces.Hash{7}
	n.hearSlots(vote(a1, 1, 0, 1), vote(a2, 1, 0, 1))
	n.Abstain(marker, &n.out)
	n.Regroup(9, marker, &n.out)
	b := NewBlock(3, 0, 9, a2.Hash, marker)
	n.did(effect(traces.CaughtUp, a1), effect(traces.CaughtUp, a2), effect(traces.Proposed, b), effect(traces.Decided, b))
	assert.Equal(t, traces.State{Tip: b, Pref: b}, n.state())
}

func TestAFreshPullCarriesWhatThePushConfirmed(t *testing.T) {
	rules := quorum
	rules.FreshPull = true
	n := newTestNode(t, rules, 3, 0)
	n.hearConfirmed(a1)
	n.receive(&traces.Message{From: 1, Slots: []traces.Slot{vote(a1, 1, 1, 1), vote(a2, 1, 1, 1), vote(a3, 1, 0, 1)}})
	assert.Equal(t, []*traces.Block{a1, a2}, n.out.Send.Confirmed)
	assert.Equal(t, []traces.Slot{vote(a3, 1, 1, 0)}, n.out.Send.Slots)
}

func TestSeatsFollowTheFormula(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 60 {
		rules, founders := quorum, 2+random.IntN(40)
		rules.Committee = random.IntN(12)
		n := newOpenNode(t, rules, founders, 0)
		voters := []traces.NodeID{0, 1}
		for id := traces.NodeID(2); int(id) < founders; id++ {
			if kind := traces.ChangeKind(random.IntN(8)); kind == traces.Demote || kind == traces.Remove {
				n.confirmChange(kind, id)
			} else {
				voters = append(voters, id)
			}
		}
		n.cfg.Self = voters[random.IntN(len(voters))]
		n.restart()
		for _, height := range []uint64{1, 2, 3, random.Uint64N(1000), math.MaxInt64} {
			own := -1
			for seat := range n.Seats() {
				want := voters[naivePosition(height, seat, rules.Committee, len(voters))]
				require.Equal(t, want, n.SeatHolder(height, seat))
				if want == n.self {
					own = seat
				}
			}
			seat, seated := n.Seat(height)
			require.Equal(t, own, seat)
			require.Equal(t, own >= 0, seated)
		}
	}
}

func naivePosition(height uint64, seat, committee, voters int) int64 {
	if committee == 0 || voters <= committee {
		return int64(seat)
	}
	n, stride := big.NewInt(int64(voters)), big.NewInt(int64(618_034*voters/1_000_000))
	for new(big.Int).GCD(nil, nil, stride, n).Int64() != 1 {
		stride.Add(stride, big.NewInt(1))
	}
	p := new(big.Int).SetUint64(height)
	p.Mul(p, big.NewInt(int64(committee))).Add(p, big.NewInt(int64(seat))).Mul(p, stride)
	return p.Mod(p, n).Int64()
}

func TestRestoreRefusesAnImpossibleRoster(t *testing.T) {
	n := newOpenNode(t, quorum, 2, 0)
	for cause, r := range map[string]traces.Roster{
		"next id":      {Next: 1},
		"never added":  {Next: 2, Learners: []traces.NodeID{2}},
		"out of order": {Next: 4, Removed: []traces.NodeID{2, 1}},
		"both":         {Next: 4, Learners: []traces.NodeID{1}, Removed: []traces.NodeID{1}},
		"no voter":     {Next: 2, Learners: []traces.NodeID{0, 1}},
	} {
		_, err := Restore(n.cfg, traces.State{Tip: genesis, Pref: genesis, Roster: &r})
		assert.ErrorIs(t, err, ErrDamaged)
		assert.ErrorContains(t, err, cause)
	}
}
