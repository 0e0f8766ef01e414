package model_test

import (
	"bytes"
	"math"
	"math/big"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// Sizes at the edges of a word of voters and of each narrower integer, and the largest.
var edgeSizes = []int{2, 3, 31, 32, 33, 63, 64, 65, 127, 128, 129, 255, 256, 257, 4295, 8590, 65_535, 65_536, 65_537, 999_999, 1_000_000}

// Values that only a long run reaches.
var longRuns = []uint64{1, 255, 65_535, 1<<31 - 1, 1<<32 - 1, 1 << 53, 1<<62 - 2}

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

func TestEachQuorumIsExactAtEverySize(t *testing.T) {
	for _, seats := range edgeSizes {
		for _, share := range []traces.Fraction{1, 333_333_333, 333_333_334, 499_999_999, 500_000_000, 666_666_666, 666_666_667, 999_999_999} {
			need := int(int64(seats)*int64(share)/1e9) + 1
			for lock, effect := range []traces.EffectKind{traces.Agreed, traces.Decided} {
				rules := traces.Preset(traces.Quorum)
				rules.PropagationQuorum, rules.AgreementQuorum = traces.One-1, traces.One-1
				*[]*traces.Fraction{&rules.PropagationQuorum, &rules.AgreementQuorum}[lock] = share
				n := newNode(rules, seats, traces.NodeID(seats)) // it has no vote of its own
				for _, count := range []int{need - 1, need} {
					out := n.pullSlots(traces.Slot{Block: a1, Round: 1, Lock: uint64(lock), Voters: lastSeats(count, seats)})
					require.Equal(t, count == need, slices.Contains(kinds(out), effect), "%v with %d of %d at %v", effect, count, seats, share)
				}
			}
		}
	}
}

func TestANodeVotesWithItsOwnBitAtEverySize(t *testing.T) {
	for _, members := range edgeSizes {
		for _, id := range []traces.NodeID{0, traces.NodeID(members / 2), traces.NodeID(members - 1)} {
			n := newNode(traces.Preset(traces.Quorum), members, id)
			n.propose(0)
			require.Len(t, n.Slots[0].Voters, (members+63)/64)
			require.Equal(t, []traces.NodeID{id}, n.Slots[0].Voters.Members())
		}
	}
}

func TestRoundsLocksAndTimesCountInFull(t *testing.T) {
	for _, r := range longRuns {
		early, late := child(genesis, 2, r), child(genesis, 1, r+1)
		for name, c := range map[string]struct{ x, y, want traces.Slot }{
			"the higher round wins":     {slot(a1, r, 0, 1), slot(b1, r+1, 0, 2), slot(b1, r+1, 0, 0, 2)},
			"the higher lock wins":      {slot(a1, r+1, r-1, 1), slot(b1, r, r, 2), slot(b1, r+2, r, 0)},
			"a tie of locks":            {slot(a1, r, r, 1), slot(b1, r+1, r, 2), slot(a1, r+2, r, 0)},
			"votes stay in their round": {slot(a1, 1, 0, 1), slot(a1, r+2, 0, 2), slot(a1, r+2, 0, 0, 2)},
			"an old lock is no phase":   {slot(a1, r+2, 1, 1), slot(a1, r+2, r+2, 2), slot(a1, r+2, r+2, 0, 2)},
			"the earlier time wins":     {slot(early, 1, 0, 1), slot(late, 1, 0, 2), slot(early, 1, 0, 0, 1)},
		} {
			for _, order := range [][2]traces.Slot{{c.x, c.y}, {c.y, c.x}} {
				n := quorumNode(9)
				n.pullSlots(order[0])
				n.pullSlots(order[1])
				require.Equal(t, []traces.Slot{c.want}, n.Slots, "%s at %d", name, r)
			}
		}
	}
}

func TestTwinsAreOrderedByHashInEitherOrder(t *testing.T) {
	twins := []*traces.Block{a1, {Height: 1, Proposer: 1, Parent: genesis.Hash, Payload: traces.Hash{1}}}
	twins[1].Hash = model.HashOf(twins[1])
	want := slices.MinFunc(twins, func(a, b *traces.Block) int { return bytes.Compare(a.Hash[:], b.Hash[:]) })
	for range 2 {
		rules := traces.Preset(traces.Quorum)
		rules.ParentHash = false // quorum heeds none of the switches
		voting, estimating := newNode(rules, 9, 0), newNode(traces.Preset(traces.Repaired), 9, 0)
		for _, b := range twins {
			voting.pullSlots(slot(b, 1, 0, 1))
			estimating.pullEntries(entry(b, genesis, traces.Propagation))
		}
		require.Equal(t, want, voting.Pref)
		require.Equal(t, want, estimating.Pref)
		slices.Reverse(twins)
	}
}

func TestThePendingLimitCountsFromTheTip(t *testing.T) {
	for _, base := range []traces.Base{traces.Repaired, traces.Quorum} {
		for _, height := range longRuns {
			n := newNode(traces.Preset(base), 9, 0)
			n.Tip = child(&traces.Block{Height: height - 1}, 1, 0)
			n.Pref = n.Tip
			first := n.propose(0).Effects[0].Block
			for range traces.MaxPending {
				n.propose(0)
			}
			require.Equal(t, height+traces.MaxPending, n.Pref.Height)
			n.State, _ = n.Step(n.State, traces.Input{Kind: traces.Receive, Message: &traces.Message{Kind: traces.Pull, Confirmed: []*traces.Block{first}}}, nil)
			require.NotEmpty(t, n.propose(0).Effects)
			require.Empty(t, n.propose(0).Effects)
		}
	}
}

func TestACommitteeIsDrawnExactlyAtEverySize(t *testing.T) {
	for _, voters := range edgeSizes {
		size, stride := big.NewInt(int64(voters)), big.NewInt(int64(voters)*618_034/1e6)
		for new(big.Int).GCD(nil, nil, stride, size).Int64() != 1 {
			stride.Add(stride, big.NewInt(1))
		}
		rules := traces.Preset(traces.Quorum)
		rules.Committee = min(voters-1, 65)
		for _, height := range append(longRuns, math.MaxInt64) {
			for _, seat := range []int{0, rules.Committee - 1, rules.Committee} {
				p := new(big.Int).SetUint64(height)
				p.Mul(p, big.NewInt(int64(rules.Committee))).Add(p, big.NewInt(int64(seat))).Mul(p, stride).Mod(p, size)
				got, has := model.Node{Rules: rules, Members: voters, ID: traces.NodeID(p.Int64())}.Seat(nil, height)
				require.Equal(t, seat < rules.Committee, has, "seat %d of %d voters at height %d", seat, voters, height)
				require.Equal(t, seat%rules.Committee, got)
			}
		}
		for _, rules.Committee = range []int{voters, voters + 1} {
			n := model.Node{Rules: rules, Members: voters, ID: traces.NodeID(voters - 1)}
			seat, _ := n.Seat(nil, 7)
			require.Equal(t, []int{voters, voters - 1}, []int{n.Seats(nil), seat})
		}
	}
}

func TestTheLongestStreakIsCountedInFull(t *testing.T) {
	for _, psi := range []int{1, 255, 256, 257, traces.MaxPsi} {
		rules := traces.Preset(traces.Repaired)
		rules.Psi, rules.Unit = psi, traces.MaxUnit
		n := newNode(rules, 1, 0)
		n.propose(0)
		for len(n.ledger) == 0 && n.Ticks <= 2*traces.MaxPsi {
			n.tick(traces.NoNode)
		}
		require.EqualValues(t, 2*psi, n.Ticks)
	}
}
