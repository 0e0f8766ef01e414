// Package header is a block's header as the wire and the store carry it: the bytes that its hash covers.
package header

import (
	"encoding/binary"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// Bytes is the length of a header.
const Bytes = 84

// Append appends the header of b.
func Append(data []byte, b *traces.Block) []byte {
	data = binary.BigEndian.AppendUint64(data, b.Height)
	data = binary.BigEndian.AppendUint32(data, uint32(b.Proposer))
	data = binary.BigEndian.AppendUint64(data, b.Time)
	return append(append(data, b.Parent[:]...), b.Payload[:]...)
}

// Parse reads the first Bytes of data, and computes the block's hash.
func Parse(data []byte) *traces.Block {
	return core.NewBlock(binary.BigEndian.Uint64(data), traces.NodeID(binary.BigEndian.Uint32(data[8:])),
		binary.BigEndian.Uint64(data[12:]), traces.Hash(data[20:]), traces.Hash(data[52:]))
}
