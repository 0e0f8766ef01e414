// Package header is a block's header as the wire and the store carry it: the bytes that its hash covers.
package header

import (
	"encoding/binary"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// The lengths of a header.
const (
	Bytes     = 84
	LongBytes = Bytes + 5 // with the kind and the node of a change
)

// IsLong reports whether a block needs a long header.
func IsLong(b *traces.Block) bool { return b.Change != traces.Change{} }

// Append appends the header of b, without its change.
func Append(data []byte, b *traces.Block) []byte {
	data = binary.BigEndian.AppendUint64(data, b.Height)
	data = binary.BigEndian.AppendUint32(data, uint32(b.Proposer))
	data = binary.BigEndian.AppendUint64(data, b.Time)
	return append(append(data, b.Parent[:]...), b.Payload[:]...)
}

// AppendLong appends the header of b and its change, which may be none.
func AppendLong(data []byte, b *traces.Block) []byte {
	return binary.BigEndian.AppendUint32(append(Append(data, b), byte(b.Change.Kind)), uint32(b.Change.Node))
}

// Parse reads a header of Bytes or LongBytes, and computes the block's hash.
func Parse(data []byte) *traces.Block {
	var change traces.Change
	if len(data) == LongBytes {
		change = traces.Change{Kind: traces.ChangeKind(data[Bytes]), Node: traces.NodeID(binary.BigEndian.Uint32(data[Bytes+1:]))}
	}
	return core.NewChangeBlock(binary.BigEndian.Uint64(data), traces.NodeID(binary.BigEndian.Uint32(data[8:])),
		binary.BigEndian.Uint64(data[12:]), traces.Hash(data[20:]), traces.Hash(data[52:]), change)
}
