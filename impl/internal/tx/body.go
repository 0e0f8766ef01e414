package tx

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"

	"github.com/becp/becp/traces"
)

// Limits of a transaction and of a block's body.
const (
	MaxBytes     = 1 << 20
	MaxBodyBytes = 2 << 20
	MaxBodyTxs   = 8192
)

// Tx is one transaction.
type Tx struct {
	ID   ID
	Data []byte
}

// headBytes precede the data of a transaction in a body: its id, and its length in four bytes.
const headBytes = len(ID{}) + 4

// Size returns the bytes that the transaction takes in a body.
func (t Tx) Size() int { return headBytes + len(t.Data) }

// Body is the transactions of one block, known to be well formed. It never changes.
type Body struct {
	Bytes []byte
	Hash  traces.Hash // the payload of the block
	Count int
}

// NewBody packs transactions that are within the limits. It moves barriers to
// the end, so that hiding them changes no other transaction's index.
func NewBody(txs []Tx) *Body {
	size := 0
	for _, t := range txs {
		size += t.Size()
	}
	data := make([]byte, 0, size)
	for _, barriers := range []bool{false, true} {
		for _, t := range txs {
			if t.ID.IsBarrier() == barriers {
				data = append(data, t.ID[:]...)
				data = binary.BigEndian.AppendUint32(data, uint32(len(t.Data)))
				data = append(data, t.Data...)
			}
		}
	}
	return &Body{data, sha256.Sum256(data), len(txs)}
}

// ParseBody checks bytes from a peer or a disk, and hashes them. It keeps data.
func ParseBody(data []byte) (*Body, error) {
	if len(data) > MaxBodyBytes {
		return nil, fmt.Errorf("it has %d bytes, over the block size limit of %d", len(data), MaxBodyBytes)
	}
	count, inBarriers := 0, false
	for rest := data; len(rest) > 0; count++ {
		t, whole := first(rest)
		switch {
		case !whole:
			return nil, fmt.Errorf("transaction %d is cut short", count)
		case len(t.Data) > MaxBytes:
			return nil, fmt.Errorf("transaction %d is over the transaction size limit of %d bytes", count, MaxBytes)
		case inBarriers && !t.ID.IsBarrier():
			return nil, fmt.Errorf("transaction %d follows a barrier", count)
		case count == MaxBodyTxs:
			return nil, fmt.Errorf("it has more than the limit of %d transactions", MaxBodyTxs)
		}
		rest, inBarriers = rest[t.Size():], t.ID.IsBarrier()
	}
	if count == 0 {
		return nil, errors.New("it is empty")
	}
	return &Body{data, sha256.Sum256(data), count}, nil
}

func first(data []byte) (t Tx, whole bool) {
	if len(data) < headBytes {
		return Tx{}, false
	}
	size, rest := binary.BigEndian.Uint32(data[len(t.ID):]), data[headBytes:]
	if uint64(size) > uint64(len(rest)) {
		return Tx{}, false
	}
	return Tx{ID(data), rest[:size:size]}, true
}

// All yields each transaction with its index. Their data is the body's own.
func (b *Body) All() iter.Seq2[int, Tx] {
	return func(yield func(int, Tx) bool) {
		rest := b.Bytes
		for i := range b.Count {
			t, _ := first(rest)
			if !yield(i, t) {
				return
			}
			rest = rest[t.Size():]
		}
	}
}
