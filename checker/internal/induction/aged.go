package induction

// This file is the states that only a long run reaches, whatever the seed.

import (
	"slices"

	"github.com/becp/becp/traces"
)

const (
	everyRound = 130
	crowd      = 1100 // kept slots, and ticks in a row
)

// aged tries the values at which a cap, an expiry or a narrow integer would show.
func aged(rules traces.Rules) family {
	f := family{bounds: "every round and age of a lock to 130 and around each power of two or ten, 1,100 kept slots, and 1,100 idle ticks"}
	s := &setting{rules: rules, founders: 7}
	for rounds := range slices.Chunk(edgeRounds(), 40) {
		f.jobs = append(f.jobs, job{s, func(b *bench) {
			root := genesis()
			rivals := []*traces.Block{b.grow(root, traces.Block{Time: 1}).Block, b.grow(root, traces.Block{Time: 2}).Block}
			for _, round := range rounds {
				b.tryRound(root, rivals, round)
			}
		}})
	}
	f.jobs = append(f.jobs, job{s, (*bench).tryCrowd})
	return f
}

func edgeRounds() (rounds []uint64) {
	for round := uint64(smallRounds + 1); round <= everyRound; round++ {
		rounds = append(rounds, round)
	}
	for power := uint64(256); power <= highest; power *= 2 {
		rounds = append(rounds, power-1, power)
	}
	for power := uint64(1000); power <= highest; power *= 10 {
		rounds = append(rounds, power-1, power)
	}
	return rounds
}

func (b *bench) tryRound(root *vertex, rivals []*traces.Block, round uint64) {
	seats := b.cluster().Seats(nil)
	// Each slot meets each other. The low ones give every age of a lock, and rounds that are equal once cut short.
	var slots []traces.Slot
	for _, s := range [][2]uint64{{round, 0}, {round, 1}, {round, round - 1}, {round, round}} {
		slots = append(slots, traces.Slot{Round: s[0], Lock: s[1]})
	}
	slots = append(slots, traces.Slot{Round: 1, Lock: 1}, traces.Slot{Round: min(round+1, highest)})
	for i, own := range slots {
		own.Block = rivals[(i+int(round%2))%2]
		state := stateOn(root, []traces.Slot{own})
		state.Ticks = round - 1
		b.begin(1, root, state)
		b.try(traces.Input{Kind: traces.Tick, Peer: 0})
		for j, in := range slots {
			for _, in.Block = range rivals {
				in.Voters = seatsFrom(2, b.need(&in, seats)-1, seats)
				b.try(receive(kinds[(i+j)%2], 1, nil, in))
			}
		}
	}
}

// tryCrowd gives a node more kept slots than any limit of the rules, and then lets a slot of each kind sit idle.
func (b *bench) tryCrowd() {
	root := genesis()
	first := b.grow(root, traces.Block{Time: 1})
	var slots []traces.Slot
	for i := range uint64(crowd) {
		kept := b.grow(b.grow(first, traces.Block{Time: 1 + i}), traces.Block{})
		slots = append(slots, traces.Slot{Block: kept.Block, Round: 2, Lock: i % 3})
	}
	b.begin(1, root, stateOn(root, slots))
	b.take(receive(traces.Push, 1, nil, traces.Slot{Block: first.Block, Round: 1, Voters: seatsFrom(0, 0, b.cluster().Seats(nil))}))
	b.take(receive(traces.Pull, 1, []*traces.Block{first.Block}))
	b.take(traces.Input{Kind: traces.Propose})

	second := first.children[0]
	b.begin(1, root, stateOn(root, []traces.Slot{
		{Block: first.Block, Round: 2, Lock: 1}, {Block: second.Block, Round: 1, Lock: 1}, {Block: second.children[0].Block, Round: 1}, slots[1],
	}))
	for range crowd {
		b.take(traces.Input{Kind: traces.Tick, Peer: 0})
	}
}
