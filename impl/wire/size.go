package wire

import (
	"math/bits"

	"github.com/becp/becp/traces"
)

// Size returns the length of Encode(g), without encoding or allocating.
func Size(g *Gossip) int {
	m := g.Message
	size := prefixBytes + arrayHead + number(uint64(g.ID)) + number(uint64(m.Kind)) +
		node(m.From) + node(m.To) + number(m.V) + number(m.W) +
		length(len(m.Confirmed)) + length(len(m.Entries)) + length(len(m.Slots)) + length(len(g.Peers))
	for _, b := range m.Confirmed {
		size += headerSize(b)
	}
	for i := range m.Entries {
		e := &m.Entries[i]
		size += arrayHead + headerSize(e.Block) + node(e.ParentProposer) + number(uint64(e.Phase)) +
			number(e.VP) + number(e.WP) + number(e.VA) + number(e.WA)
	}
	for i := range m.Slots {
		s := &m.Slots[i]
		voters := wordBytes * len(s.Voters)
		size += arrayHead + headerSize(s.Block) + number(s.Round) + number(s.Lock) + length(voters) + voters
	}
	for _, peer := range g.Peers {
		size += node(peer)
	}
	return size
}

const (
	arrayHead = 1 // of an array with fewer than 24 items
	hashSize  = 2 + hashBytes
)

func headerSize(b *traces.Block) int {
	return arrayHead + number(b.Height) + node(b.Proposer) + number(b.Time) + 2*hashSize
}

// sizes gives the bytes of a CBOR integer of 24 or more, by its bit length.
var sizes = func() (table [65]uint8) {
	for i := range table {
		switch {
		case i <= 8:
			table[i] = 2
		case i <= 16:
			table[i] = 3
		case i <= 32:
			table[i] = 5
		default:
			table[i] = 9
		}
	}
	return table
}()

func number(x uint64) int {
	if x < 24 {
		return 1
	}
	return int(sizes[bits.Len64(x)])
}

func length(n int) int { return number(uint64(n)) }

// node sizes a signed integer: CBOR writes a negative n as the number -1-n.
func node(id traces.NodeID) int { return number(uint64(id ^ id>>31)) }
