package wire

import (
	"math"

	"github.com/becp/becp/traces"
)

// Size returns the length of Encode(g), without encoding or allocating.
func Size(g *Gossip) int {
	const arrayHead = 1
	m, words, width := g.Message, voterWords(g.Message), headerBytes(g.Message)
	return prefixBytes + arrayHead + number(uint64(g.ID)) + number(uint64(m.Kind)) +
		node(m.From) + node(m.To) + number(m.V) + number(m.W) + number(uint64(words)) +
		byteString(len(m.Confirmed)*width) + byteString(len(m.Entries)*entryBytes) +
		byteString(len(m.Slots)*slotBytes(width, words)) + byteString(len(g.Peers)*nodeBytes)
}

// number sizes a CBOR integer.
func number(x uint64) int {
	switch {
	case x < 24:
		return 1
	case x <= math.MaxUint8:
		return 2
	case x <= math.MaxUint16:
		return 3
	case x <= math.MaxUint32:
		return 5
	}
	return 9
}

func byteString(length int) int { return number(uint64(length)) + length }

// node sizes a signed integer: CBOR writes a negative n as the number -1-n.
func node(id traces.NodeID) int { return number(uint64(id ^ id>>31)) }
