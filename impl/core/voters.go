package core

import (
	"math/bits"
	"slices"

	"github.com/becp/becp/traces"
)

// tally is a voter set that knows its size.
type tally struct {
	set  traces.Voters
	size int32
}

func voterWords(seats int32) int { return int(seats+63) / 64 }

// resetTo leaves one voter, or none for noSeat. It reuses the set's memory if that fits.
func (t *tally) resetTo(voter, seats int32) {
	if len(t.set) != voterWords(seats) {
		t.set = make(traces.Voters, voterWords(seats))
	}
	clear(t.set)
	t.size = 0
	if voter != noSeat {
		t.set[voter/64], t.size = 1<<(voter%64), 1
	}
}

func (t *tally) add(voters traces.Voters) {
	set, size := t.set[:len(voters)], 0
	for i, word := range voters {
		word |= set[i]
		set[i] = word
		size += bits.OnesCount64(word)
	}
	t.size = int32(size)
}

// appendSlot copies s, reusing any voter set left in the spare capacity of slots.
func appendSlot(slots []traces.Slot, s *slot, voters traces.Voters) []traces.Slot {
	slots = slices.Grow(slots, 1)[:len(slots)+1]
	last := &slots[len(slots)-1]
	last.Block, last.Round, last.Lock = s.block, s.round, s.lock
	last.Voters = append(last.Voters[:0], voters...)
	return slots
}
