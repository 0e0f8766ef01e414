package core

import (
	"bytes"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

// Sizes at the edges of a word of voters and of each narrower integer, and the largest.
var edgeSizes = []int{2, 3, 31, 32, 33, 63, 64, 65, 127, 128, 129, 255, 256, 257, 4295, 8590, 65_535, 65_536, 65_537, 999_999, MaxMembers}

// Values that only a long run reaches.
var longRuns = []uint64{1, 255, 65_535, 1<<31 - 1, 1<<32 - 1, 1 << 53, maxHeard - 100}

// lastSeats is the set of the highest count of the seats.
func lastSeats(count, seats int) traces.Voters {
	set := make(traces.Voters, (seats+63)/64)
	for seat := seats - count; seat < seats; {
		n := min(64-seat%64, seats-seat)
		set[seat/64] |= (1<<n - 1) << (seat % 64)
		seat += n
	}
	return set
}

func (n *testNode) had(kind traces.EffectKind) bool {
	return slices.ContainsFunc(n.out.Effects, func(e traces.Effect) bool { return e.Kind == kind })
}

func (n *testNode) offer(m traces.Message) error {
	m.Kind, m.From, m.To = traces.Pull, 1, n.self
	return n.Receive(&m, &n.out)
}

// window is a ledger that may begin at any height.
type window map[uint64]*traces.Block

func (w window) At(height uint64) *traces.Block { return w[height] }

// nodeAt has confirmed a chain of some blocks that ends at a height.
func nodeAt(t *testing.T, rules traces.Rules, height uint64, blocks int) (*testNode, window) {
	n, ledger := newTestNode(t, rules, 9, 0), window{}
	tip := genesis
	if height > uint64(blocks) {
		tip = blockAt(height-uint64(blocks), 1, traces.Hash{1})
	}
	for tip.Height < height {
		tip = child(tip, 1, 0)
		ledger[tip.Height] = tip
	}
	var err error
	n.cfg.Ledger = ledger
	n.Core, err = Restore(n.cfg, traces.State{Tip: tip, Pref: tip})
	require.NoError(t, err)
	return n, ledger
}

func TestEachQuorumIsExactAtEverySize(t *testing.T) {
	for _, seats := range edgeSizes {
		for _, share := range []traces.Fraction{1, 333_333_333, 333_333_334, 499_999_999, 500_000_000, 666_666_666, 666_666_667, 999_999_999} {
			need := int(int64(seats)*int64(share)/1e9) + 1
			for lock, effect := range []traces.EffectKind{traces.Agreed, traces.Decided} {
				rules := quorum
				rules.PropagationQuorum, rules.AgreementQuorum = traces.One-1, traces.One-1
				*[]*traces.Fraction{&rules.PropagationQuorum, &rules.AgreementQuorum}[lock] = share
				n := newTestNode(t, rules, seats, 0)
				n.Abstain(traces.Hash{1}, &n.out) // so that it has no vote of its own
				for _, count := range []int{need - 1, need} {
					n.hearSlots(traces.Slot{Block: a1, Round: 1, Lock: uint64(lock), Voters: lastSeats(count, seats)})
					require.Equal(t, count == need, n.had(effect), "%v with %d of %d at %v", effect, count, seats, share)
				}
			}
		}
	}
}

func TestANodeVotesWithItsOwnBitAtEverySize(t *testing.T) {
	for _, members := range edgeSizes {
		for _, id := range []traces.NodeID{0, traces.NodeID(members / 2), traces.NodeID(members - 1)} {
			n := newTestNode(t, quorum, members, id)
			n.propose(0)
			n.restart()
			voters := n.state().Slots[0].Voters
			require.Len(t, voters, (members+63)/64)
			require.Equal(t, []traces.NodeID{id}, voters.Members())
		}
	}
}

func TestAVoterSetMustFitItsSeatsAtEverySize(t *testing.T) {
	for _, seats := range edgeSizes {
		for _, n := range []*testNode{newTestNode(t, quorum, seats, 0), newOpenNode(t, quorum, seats, 0)} {
			offer := func(voters traces.Voters) error {
				return n.offer(traces.Message{Slots: []traces.Slot{{Block: a1, Round: 1, Voters: voters}}})
			}
			last := lastSeats(1, seats)
			require.ErrorIs(t, offer(lastSeats(1, seats+1)), ErrMalformed, seats)
			require.ErrorIs(t, offer(append(last, 0)), ErrMalformed, seats)
			require.ErrorIs(t, offer(last[1:]), ErrMalformed, seats)
			require.NoError(t, offer(last), seats)
		}
	}
}

func TestAChangeMovesTheQuorumAndTheWidthAcrossAWordEdge(t *testing.T) {
	for _, seats := range []int{64, 128, 65_536} {
		n := newOpenNode(t, quorum, seats, 0)
		n.confirmChange(traces.Add, traces.NodeID(seats))
		for _, kind := range []traces.ChangeKind{traces.Promote, traces.Demote, traces.Promote, traces.Remove} {
			n.confirmChange(kind, traces.NodeID(seats))
			now, b := seats, n.propose(0)
			if kind == traces.Promote {
				now++
			}
			for _, others := range []int{now/2 - 1, now / 2} {
				n.hearSlots(traces.Slot{Block: b, Round: 1, Voters: lastSeats(others, now)})
				require.Equal(t, others == now/2, n.had(traces.Agreed))
			}
			require.Equal(t, append(traces.Voters{1}, make(traces.Voters, (now-1)/64)...), n.state().Slots[0].Voters)
		}
	}
}

func TestTheLastIDIsGivenOutOnce(t *testing.T) {
	n := newOpenNode(t, quorum, MaxMembers-1, MaxMembers-1)
	for _, id := range []traces.NodeID{MaxMembers - 1, MaxMembers} {
		n.confirmChange(traces.Add, id)
		n.restart()
		require.EqualValues(t, MaxMembers, n.Roster().Next)
	}
	for _, n.cfg.Self = range []traces.NodeID{-1, MaxMembers} {
		_, err := New(n.cfg)
		require.ErrorContains(t, err, "is not one of")
	}
}

func TestRoundsLocksAndTimesCountInFull(t *testing.T) {
	for _, r := range longRuns {
		early, late := child(genesis, 2, r), child(genesis, 1, r+1)
		for name, c := range map[string]struct{ x, y, want traces.Slot }{
			"the higher round wins":     {vote(a1, r, 0, 1), vote(b1, r+1, 0, 2), vote(b1, r+1, 0, 0, 2)},
			"the higher lock wins":      {vote(a1, r+1, r-1, 1), vote(b1, r, r, 2), vote(b1, r+2, r, 0)},
			"a tie of locks":            {vote(a1, r, r, 1), vote(b1, r+1, r, 2), vote(a1, r+2, r, 0)},
			"votes stay in their round": {vote(a1, 1, 0, 1), vote(a1, r+2, 0, 2), vote(a1, r+2, 0, 0, 2)},
			"an old lock is no phase":   {vote(a1, r+2, 1, 1), vote(a1, r+2, r+2, 2), vote(a1, r+2, r+2, 0, 2)},
			"the earlier time wins":     {vote(early, 1, 0, 1), vote(late, 1, 0, 2), vote(early, 1, 0, 0, 1)},
			"the lower proposer wins":   {vote(a1, r, 0, 1), vote(b1, r, 0, 2), vote(a1, r, 0, 0, 1)},
		} {
			for _, order := range [][2]traces.Slot{{c.x, c.y}, {c.y, c.x}} {
				n := newTestNode(t, quorum, 9, 0)
				n.hearSlots(order[0])
				n.hearSlots(order[1])
				require.Equal(t, []traces.Slot{c.want}, n.state().Slots, "%s at %d", name, r)
				n.restart()
				require.Equal(t, []traces.Slot{vote(c.want.Block, c.want.Round, c.want.Lock, 0)}, n.state().Slots, "%s at %d", name, r)
			}
		}
	}
}

func TestTwinsAreOrderedByHashInEitherOrder(t *testing.T) {
	twins := []*traces.Block{a1, NewBlock(1, a1.Proposer, a1.Time, genesis.Hash, traces.Hash{1})}
	want := slices.MinFunc(twins, func(a, b *traces.Block) int { return bytes.Compare(a.Hash[:], b.Hash[:]) })
	for range 2 {
		voting, estimating := newTestNode(t, quorum, 9, 0), newTestNode(t, repaired, 9, 0)
		for _, b := range twins {
			voting.hearSlots(vote(b, 1, 0, 1))
			estimating.hearEntries(share(b, genesis, traces.Propagation))
		}
		require.Equal(t, want, voting.Pref())
		require.Equal(t, want, estimating.Pref())
		slices.Reverse(twins)
	}
}

func TestThePendingLimitCountsFromTheTip(t *testing.T) {
	for _, rules := range []traces.Rules{repaired, quorum} {
		for _, height := range longRuns {
			n, _ := nodeAt(t, rules, height, 1)
			first := n.propose(0)
			for range traces.MaxPending {
				n.propose(0)
			}
			require.Equal(t, height+traces.MaxPending, n.Pref().Height)
			require.NoError(t, n.offer(traces.Message{Confirmed: []*traces.Block{first}}))
			require.NotNil(t, n.propose(0))
			require.Nil(t, n.propose(0))
		}
	}
}

func TestAPullEndsAtTheTipOrAtItsLimit(t *testing.T) {
	for _, height := range longRuns[1:] {
		n, ledger := nodeAt(t, quorum, height, 70)
		for _, behind := range []uint64{0, 1, traces.MaxCatchUp - 1, traces.MaxCatchUp, traces.MaxCatchUp + 1} {
			n.receive(&traces.Message{From: 1, Confirmed: []*traces.Block{ledger[height-behind]}})
			pull := n.out.Send.Clone()
			require.Len(t, pull.Confirmed, int(min(behind, traces.MaxCatchUp)))
			for i, b := range pull.Confirmed {
				require.Same(t, ledger[height-behind+1+uint64(i)], b)
			}
			require.NoError(t, n.offer(*pull))
		}
		delete(ledger, height-1)
		n.receive(&traces.Message{From: 1, Confirmed: []*traces.Block{ledger[height-3]}})
		require.Equal(t, []*traces.Block{ledger[height-2]}, n.out.Send.Confirmed, "it ends where the store fails")
	}
}

func TestACommitteeIsDrawnExactlyAtEverySize(t *testing.T) {
	for _, voters := range edgeSizes {
		for _, committee := range []int{1, min(voters-1, 65), voters - 1, voters, min(voters+1, MaxMembers)} {
			rules := quorum
			rules.Committee = committee
			seats, first := min(committee, voters), newTestNode(t, rules, voters, 0)
			require.Equal(t, seats, first.Seats())
			require.Equal(t, []traces.NodeID{traces.NoNode, traces.NoNode}, []traces.NodeID{first.SeatHolder(1, -1), first.SeatHolder(1, seats)})
			for _, height := range []uint64{1, 1<<32 + 1, math.MaxInt64} {
				for _, seat := range []int{0, seats - 1} {
					holder := traces.NodeID(naivePosition(height, seat, committee, voters))
					require.Equal(t, holder, first.SeatHolder(height, seat))
					own, _ := newTestNode(t, rules, voters, holder).Seat(height)
					require.Equal(t, seat, own, "%d of %d voters at height %d", committee, voters, height)
				}
				if seats < voters {
					_, seated := newTestNode(t, rules, voters, traces.NodeID(naivePosition(height, seats, committee, voters))).Seat(height)
					require.False(t, seated, "the next in turn")
				}
			}
		}
	}
}

func TestTheLongestStreakIsCountedInFull(t *testing.T) {
	for _, psi := range []int{1, 255, 256, 257, traces.MaxPsi} {
		rules := repaired
		rules.Psi, rules.Unit = psi, traces.MaxUnit
		n := newTestNode(t, rules, 1, 0)
		n.propose(0)
		for len(n.ledger) == 0 && n.Ticks() <= 2*traces.MaxPsi {
			n.tick(traces.NoNode)
		}
		require.EqualValues(t, 2*psi, n.Ticks())
	}
}

func TestNCPPicksEachCachedPeerAndNoOtherAtEverySize(t *testing.T) {
	for _, members := range []int{MaxPeers + 2, 128, 129, maxDenseMembers, maxDenseMembers + 1, MaxMembers} {
		var known []traces.NodeID
		for size := 1; size <= MaxPeers; size++ {
			known = append(known, traces.NodeID(members-1-(size-1)*((members-2)/MaxPeers)))
			cache, err := NewPeerCacheOf(1, members, known, uint64(size))
			require.NoError(t, err)
			picked := map[traces.NodeID]int{}
			for range 20 * size {
				picked[cache.Pick()]++
			}
			require.Len(t, picked, size, "of %d members", members)
			require.False(t, slices.ContainsFunc(known, func(id traces.NodeID) bool { return picked[id] == 0 }))
		}
	}
}

func TestNCPRefusesAStrangerAtEveryPlaceOfAList(t *testing.T) {
	var space MergeSpace
	for _, members := range []traces.NodeID{128, maxDenseMembers, maxDenseMembers + 1, MaxMembers} {
		cache, err := NewPeerCacheOf(0, int(members), idRange(0, MaxPeers+2), 1)
		require.NoError(t, err)
		require.Len(t, distinct(cache.Peers()), MaxPeers)
		for place := range MaxPeers {
			theirs := idRange(1, MaxPeers+1)
			for _, theirs[place] = range []traces.NodeID{-1, members} {
				require.ErrorIs(t, cache.Merge(1, theirs, &space), ErrMalformed)
			}
			theirs[place] = members - 1
			require.NoError(t, cache.Merge(members-1, theirs, &space))
		}
	}
}
