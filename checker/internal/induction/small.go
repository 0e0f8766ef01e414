package induction

// This file is the families of states that are tried whole, whatever the seed.

import (
	"slices"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

const smallRounds = 4

var (
	kinds  = []traces.MessageKind{traces.Push, traces.Pull}
	marker = traces.Hash{0: 1, 31: 1}
)

// pairs merges every slot with every other.
func pairs(rules traces.Rules) family {
	f := family{bounds: "every pair of slots over three rivals, with rounds and locks to 4 and voters around each quorum, on 3, 4 and 6 nodes"}
	for _, nodes := range []int{3, 4, 6} {
		f.jobs = append(f.jobs, job{&setting{rules: rules, founders: nodes}, func(b *bench) {
			root := genesis()
			slots := everySlot(b.threeRivals(root))
			b.begin(1, root, stateOn(root, nil))
			b.tryEach(slots)
			for _, own := range slots {
				seats := b.cluster().Seats(nil)
				for _, voters := range slices.Compact([]int{1, max(b.need(&own, seats)-1, 1)}) {
					own.Voters = seatsFrom(1, voters, seats)
					b.begin(1, root, stateOn(root, []traces.Slot{own}))
					b.tryEach(slots)
					b.tryLocal()
				}
			}
		}})
	}
	return f
}

// threeRivals returns an early block, and two that differ only in their payloads and late in their hashes.
func (s *setting) threeRivals(parent *vertex) []*traces.Block {
	twin, seen := traces.Block{Height: parent.Height + 1, Parent: parent.Hash, Time: 2}, map[[2]byte]traces.Block{}
	for i := 0; ; i++ {
		twin.Payload = traces.Hash{29: byte(i >> 16), 30: byte(i >> 8), 31: byte(i)}
		hash := model.HashOf(&twin)
		if other, found := seen[[2]byte(hash[:])]; found {
			return []*traces.Block{s.grow(parent, traces.Block{Proposer: 2, Time: 1}).Block, s.grow(parent, twin).Block, s.grow(parent, other).Block}
		}
		seen[[2]byte(hash[:])] = twin
	}
}

func everySlot(blocks []*traces.Block) (slots []traces.Slot) {
	for _, block := range blocks {
		for round := uint64(1); round <= smallRounds; round++ {
			for lock := range round + 1 {
				slots = append(slots, traces.Slot{Block: block, Round: round, Lock: lock})
			}
		}
	}
	return slots
}

// tryEach sends node 1 each slot, with voters that leave it one short of a quorum, make one, or are all.
func (b *bench) tryEach(slots []traces.Slot) {
	seats := b.cluster().Seats(nil)
	for _, in := range slots {
		need := b.need(&in, seats)
		for _, voters := range slices.Compact([]int{max(need-2, 0), need - 1, seats}) {
			in.Voters = seatsFrom(2, voters, seats)
			for _, kind := range kinds {
				b.try(receive(kind, 1, nil, in))
			}
		}
	}
}

// tryLocal tries each step that receives nothing.
func (b *bench) tryLocal() {
	for _, in := range []traces.Input{
		{Kind: traces.Tick, Peer: peerOf(b.start.node.ID)}, {Kind: traces.Tick, Peer: traces.NoNode}, {Kind: traces.Restart},
		{Kind: traces.Propose, Time: 9}, {Kind: traces.Abstain, Payload: marker}, {Kind: traces.Regroup, Time: 9, Payload: marker},
	} {
		b.try(in)
	}
}

// chains sends every part of one chain of three blocks to a node with every shape of slots on and off it.
func chains(rules traces.Rules) family {
	f := family{bounds: "every shape of preferred and kept slots over three heights, against each catch-up and each chain of slots that lose, win, agree or decide"}
	for _, own := range []traces.Slot{{Round: 1}, {Round: 1, Lock: 1}, {Round: 2, Lock: 1}} {
		for first := range 3 {
			f.jobs = append(f.jobs, job{&setting{rules: rules, founders: 5}, func(b *bench) { b.tryShapes(own, first) }})
		}
	}
	return f
}

func (b *bench) tryShapes(own traces.Slot, first int) {
	child := func(parent *vertex, time uint64) *vertex { return b.grow(parent, traces.Block{Time: time}) }
	tip := child(child(genesis(), 1), 1)
	// The messages follow x. Each y is its rival, and is the later block at height 2 only.
	x1, y1 := child(tip, 2), child(tip, 1)
	x2, y2, z2 := child(x1, 2), child(x1, 3), child(y1, 2)
	x3, y3 := child(x2, 2), child(x2, 1)
	choices := [][]*vertex{{[]*vertex{nil, x1, y1}[first]}, {nil, x2, y2}, {nil, x3, y3}, {nil, child(y2, 2)}, {nil, z2}, {nil, child(z2, 2)}}
	messages := b.partsOf([]*traces.Block{tip.Block, x1.Block, x2.Block, x3.Block})
	seats := b.cluster().Seats(nil)
	own.Voters = seatsFrom(1, b.need(&own, seats)-1, seats)
	for _, shape := range product(choices) {
		var slots []traces.Slot
		for _, v := range shape {
			if v != nil {
				own.Block = v.Block
				slots = append(slots, own)
			}
		}
		b.begin(1, tip, stateOn(tip, slots))
		b.tryLocal()
		for _, in := range messages {
			b.try(in)
		}
	}
}

// partsOf returns the messages of a sender that has confirmed some of a chain, and holds slots for some more.
func (b *bench) partsOf(chain []*traces.Block) (messages []traces.Input) {
	seats := b.cluster().Seats(nil)
	few, all := seatsFrom(0, 1, seats), seatsFrom(0, seats, seats)
	for tip := range chain {
		var choices [][]traces.Slot
		for end := tip; end < len(chain); end++ {
			if block := chain[end]; end > tip {
				choices = append(choices, []traces.Slot{
					{Block: block, Round: 1, Voters: few}, {Block: block, Round: 3, Lock: 2, Voters: all}, {Block: block, Round: 3, Lock: 3, Voters: all},
				})
			}
			for _, slots := range product(choices) {
				messages = append(messages, receive(traces.Push, 1, chain[tip:tip+1], slots...))
				for from := 1; from <= tip+1; from++ {
					messages = append(messages, receive(traces.Pull, 1, chain[from:tip+1], slots...))
				}
			}
		}
	}
	return messages
}

// product returns every way to take one item from each list.
func product[T any](lists [][]T) [][]T {
	ways := [][]T{nil}
	for _, list := range lists {
		var longer [][]T
		for _, way := range ways {
			for _, item := range list {
				longer = append(longer, append(slices.Clip(way), item))
			}
		}
		ways = longer
	}
	return ways
}

// largeSizes are the edges of words, of narrow integers and of the limits.
var largeSizes = []int{511, 512, 513, 1000, 1023, 1024, 1025, 4096, 4097, 9_999, 10_000, 10_001, 32_768, 65_535, 65_536, 65_537, 100_000, 999_999, core.MaxMembers}

// thresholds counts votes to just below, at and far above each quorum.
func thresholds(rules traces.Rules) family {
	f := family{bounds: "each quorum from both sides, with 1 to 260 seats and 19 sizes up to 1,000,000, under 7 pairs of fractions, for voters, learners, abstainers and committees"}
	sizes := make([]int, 260)
	for i := range sizes {
		sizes[i] = i + 1
	}
	for _, seats := range append(sizes, largeSizes...) {
		for i, variant := range withFractions(rules) {
			// The largest sets are slow to copy, so they meet only the rules' own fractions and one other pair.
			if seats > 20_000 && i > 1 {
				break
			}
			variant.Committee = 0
			f.jobs = append(f.jobs, job{&setting{variant, seats, seats < 3}, func(b *bench) {
				b.tryThresholds(genesis(), traces.NodeID(seats-1), traces.Hash{})
				if i == 0 && seats < 20_000 {
					b.tryThresholds(genesis(), 0, traces.Hash{})
					b.tryThresholds(genesis(), 0, marker)
				}
			}})
		}
		if seats < 20_000 {
			f.jobs = append(f.jobs, changedSeats(rules, seats)...)
		}
	}
	return f
}

// changedSeats returns jobs whose number of seats is not the number of founders.
func changedSeats(rules traces.Rules, seats int) []job {
	committee := rules
	committee.Committee, rules.Committee = seats, 0
	return []job{
		{&setting{rules, 1, true}, func(b *bench) {
			tip := b.grow(genesis(), traces.Block{})
			tip.roster = &traces.Roster{Next: traces.NodeID(seats + 2), Learners: []traces.NodeID{1}, Removed: []traces.NodeID{0}}
			b.tryThresholds(tip, 1, traces.Hash{})
			b.tryThresholds(tip, traces.NodeID(seats+1), traces.Hash{})
		}},
		{&setting{committee, 2*seats + 2, false}, func(b *bench) {
			for _, seated := range []bool{true, false} {
				node := traces.NodeID(0)
				for seated == (b.cluster().Seat(nil, node, 1) == refinement.NoSeat) {
					node++
				}
				b.tryThresholds(genesis(), node, traces.Hash{})
			}
		}},
	}
}

func (b *bench) tryThresholds(tip *vertex, node traces.NodeID, marker traces.Hash) {
	block := b.grow(tip, traces.Block{Time: 1}).Block
	seats, seat := b.cluster().Seats(tip.roster), b.cluster().Seat(tip.roster, node, block.Height)
	own := 0
	if seat != refinement.NoSeat && marker == (traces.Hash{}) {
		own = 1
	}
	for _, slot := range []traces.Slot{{Round: 1}, {Round: 1, Lock: 1}, {Round: 2, Lock: 1}, {Round: 2, Lock: 2}} {
		need := b.need(&slot, seats)
		slot.Block, slot.Voters = block, seatsFrom(seat+1, need-1-own, seats)
		state := stateOn(tip, []traces.Slot{slot})
		state.Marker = marker
		b.begin(node, tip, state)
		for i, votes := range []int{need - 1, need, seats} {
			slot.Voters = seatsFrom(seat+1, votes-own, seats)
			b.try(receive(kinds[(i+int(slot.Round))%2], node, nil, slot))
		}
	}
}
