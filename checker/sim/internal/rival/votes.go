package rival

import "github.com/becp/becp/traces"

// Votes counts distinct voters.
type Votes struct {
	voted []uint64
	count int
}

// NewVotes returns an empty count for a cluster.
func NewVotes(nodes int) Votes { return Votes{voted: make([]uint64, (nodes+63)/64)} }

// Add counts a voter, unless it has voted before.
func (v *Votes) Add(voter traces.NodeID) {
	if word, bit := &v.voted[uint32(voter)/64], uint64(1)<<(uint32(voter)%64); *word&bit == 0 {
		*word |= bit
		v.count++
	}
}

// Count is the number of voters.
func (v *Votes) Count() int { return v.count }

// Clear forgets every voter.
func (v *Votes) Clear() {
	clear(v.voted)
	v.count = 0
}
