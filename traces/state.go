package traces

import (
	"fmt"
	"math/bits"
	"slices"
)

// Phase is how far a block has come at one node.
type Phase uint8

// The phases, in order.
const (
	Propagation Phase = iota
	Agreement
	Confirmed
)

func (p Phase) String() string { return nameOf(p, "propagation", "agreement", "confirmed") }

// nameOf names a value of a small enumeration, also one that is out of range.
func nameOf[T ~uint8](value T, names ...string) string {
	if int(value) < len(names) {
		return names[value]
	}
	return fmt.Sprintf("unknown(%d)", uint8(value))
}

// Mass is the two push-sum pairs of one block: VP/WP counts the nodes that hold
// it, and VA/WA those that reached Agreement.
type Mass struct{ VP, WP, VA, WA uint64 }

// Entry is a cached block under the estimating rule sets, or its share in a message.
type Entry struct {
	Block          *Block
	ParentProposer NodeID
	Phase          Phase
	Streak         uint16 // at most Psi; 0 in a message
	Mass
}

// Voters is a bit set of seats: seat i is bit i%64 of word i/64, and n seats have (n+63)/64 words.
// With no committee and no change of members, a member's seat is its id.
type Voters []uint64

// Members lists the set in ascending order.
func (v Voters) Members() []NodeID {
	var members []NodeID
	for i, word := range v {
		for ; word != 0; word &= word - 1 {
			members = append(members, NodeID(i*64+bits.TrailingZeros64(word)))
		}
	}
	return members
}

// Slot decides the child of Block.Parent under the quorum rules.
// It is in Agreement when Lock equals Round, and else in Propagation.
type Slot struct {
	Block  *Block
	Round  uint64
	Lock   uint64
	Voters Voters
}

// State is all that one node knows, but for its ledger.
type State struct {
	Ticks uint64
	V, W  uint64 // the size estimate is V/W; both are 0 under quorum
	// Tip is the highest block that has left Entries or Slots for the ledger.
	// Without catch-up none ever leaves, and Tip stays genesis.
	Tip     *Block
	Pref    *Block  // B_pref
	Entries []Entry // by ascending height; empty under quorum
	Slots   []Slot  // by ascending height, then parent hash; only under quorum
	// Roster is the members after the tip. It is nil until a change has had an effect.
	Roster *Roster
	// Marker is zero unless the node abstains. It then waits for a block with this payload.
	Marker Hash
}

// Clone returns a copy that shares only blocks and the roster with s.
func (s *State) Clone() State {
	c := *s
	c.Entries, c.Slots = slices.Clone(s.Entries), cloneSlots(s.Slots)
	return c
}

func cloneSlots(slots []Slot) []Slot {
	slots = slices.Clone(slots)
	for i := range slots {
		slots[i].Voters = slices.Clone(slots[i].Voters)
	}
	return slots
}
