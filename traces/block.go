package traces

import (
	"encoding/hex"
	"fmt"
)

// NodeID numbers a member, from 0.
type NodeID int32

// NoNode is the proposer of genesis, and the peer of a tick that sends nothing.
const NoNode NodeID = -1

// Hash is a SHA-256 digest.
type Hash [32]byte

// String returns the digest in hexadecimal.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText writes the digest in hexadecimal.
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText reads 64 hexadecimal digits.
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(h)) {
		return fmt.Errorf("a hash has %d hexadecimal digits, not %d", hex.EncodedLen(len(h)), len(text))
	}
	_, err := hex.Decode(h[:], text)
	return err
}

// Block is a block header. It never changes once made, so states and messages
// share it by pointer. Two pointers may still name one block: compare Hash.
type Block struct {
	Height   uint64
	Proposer NodeID
	Time     uint64
	Parent   Hash
	Payload  Hash
	Hash     Hash   // covers every other field
	Change   Change // only under quorum
}

// String names the block for people, as in "block 2 of node 1 (t=5, 9f3a)".
func (b *Block) String() string {
	switch {
	case b == nil:
		return "no block"
	case b.Height == 0:
		return "genesis"
	case b.Change.Kind != NoChange:
		return fmt.Sprintf("block %d of node %d (t=%d, %x, %v)", b.Height, b.Proposer, b.Time, b.Hash[:2], b.Change)
	}
	return fmt.Sprintf("block %d of node %d (t=%d, %x)", b.Height, b.Proposer, b.Time, b.Hash[:2])
}

// Ledger gives a node read access to the blocks that it has confirmed.
type Ledger interface {
	// At returns the block last confirmed at a height above 0, or nil.
	At(height uint64) *Block
}

// Chain is a Ledger in memory, indexed by height.
type Chain []*Block

// At implements Ledger.
func (c Chain) At(height uint64) *Block {
	if height >= uint64(len(c)) {
		return nil
	}
	return c[height]
}

// Record stores confirmed blocks.
func (c *Chain) Record(blocks ...*Block) {
	for _, b := range blocks {
		for uint64(len(*c)) <= b.Height {
			*c = append(*c, nil)
		}
		(*c)[b.Height] = b
	}
}
