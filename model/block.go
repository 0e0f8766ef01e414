package model

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"

	"github.com/becp/becp/traces"
)

var genesis = seal(traces.Block{Proposer: traces.NoNode})

// HashOf returns the hash that a block with b's content must have.
func HashOf(b *traces.Block) traces.Hash {
	content := make([]byte, 0, 89)
	content = binary.BigEndian.AppendUint64(content, b.Height)
	content = binary.BigEndian.AppendUint32(content, uint32(b.Proposer))
	content = binary.BigEndian.AppendUint64(content, b.Time)
	content = append(content, b.Parent[:]...)
	content = append(content, b.Payload[:]...)
	if hasChange(b) {
		content = binary.BigEndian.AppendUint32(append(content, byte(b.Change.Kind)), uint32(b.Change.Node))
	}
	return sha256.Sum256(content)
}

func seal(b traces.Block) *traces.Block {
	b.Hash = HashOf(&b)
	return &b
}

func (s *step) childOfPref(time uint64, payload traces.Hash, change traces.Change) *traces.Block {
	return seal(traces.Block{Height: s.Pref.Height + 1, Proposer: s.ID, Time: time, Parent: s.Pref.Hash, Payload: payload, Change: change})
}

// order is negative when a is earlier than b, and 0 when the rules take them for one block.
func (s *step) order(a, b *traces.Block) int {
	order := cmp.Or(cmp.Compare(a.Time, b.Time), cmp.Compare(a.Proposer, b.Proposer))
	// A node that proposes twice in one cycle makes two blocks with one time and proposer.
	if order == 0 && (s.countsVotes() || s.Rules.ParentHash) {
		return bytes.Compare(a.Hash[:], b.Hash[:])
	}
	return order
}
