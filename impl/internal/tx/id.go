// Package tx is transactions: their ids, and the block bodies that carry them.
package tx

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math/rand/v2"
	"time"
)

// ID identifies a transaction. Two transactions are the same only if their ids
// are, whatever their bytes. The first byte tells how the id was made.
type ID [16]byte

const (
	freshMark   = 0x00
	barrierMark = 0x01
	keyedBit    = 0x80
)

// KeyedID is the id that every node gives to an idempotency key.
func KeyedID(key string) ID {
	sum := sha256.Sum256([]byte("becp idempotency key\x00" + key))
	id := ID(sum[:len(ID{})])
	id[0] |= keyedBit
	return id
}

// FreshID returns an id that nobody has used. Its 88 random bits make it so; the
// second before them only keeps neighbours in time close together in the index.
func FreshID(now time.Time, random *rand.Rand) ID {
	id := ID{freshMark}
	binary.BigEndian.PutUint32(id[1:], uint32(now.Unix()))
	binary.BigEndian.PutUint32(id[5:], random.Uint32())
	binary.BigEndian.PutUint64(id[8:], random.Uint64())
	return id
}

// BarrierID returns a fresh id for the marker of a linearizable read.
func BarrierID(now time.Time, random *rand.Rand) ID {
	id := FreshID(now, random)
	id[0] = barrierMark
	return id
}

// IsBarrier reports whether the id is a marker, which clients are never shown.
func (id ID) IsBarrier() bool { return id[0] == barrierMark }

// IsKeyed reports whether the id stands for an idempotency key.
func (id ID) IsKeyed() bool { return id[0]&keyedBit != 0 }

// Compare orders ids as the store orders keys.
func (id ID) Compare(other ID) int {
	if order := cmp.Compare(binary.BigEndian.Uint64(id[:]), binary.BigEndian.Uint64(other[:])); order != 0 {
		return order
	}
	return cmp.Compare(binary.BigEndian.Uint64(id[8:]), binary.BigEndian.Uint64(other[8:]))
}

// String returns the id in hexadecimal.
func (id ID) String() string { return hex.EncodeToString(id[:]) }

// MarshalText writes the id in hexadecimal.
func (id ID) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, id[:]), nil }

// UnmarshalText reads 32 hexadecimal digits.
func (id *ID) UnmarshalText(text []byte) error {
	if digits := hex.EncodedLen(len(id)); len(text) != digits {
		return fmt.Errorf("a transaction id has %d hexadecimal digits, not %d", digits, len(text))
	}
	if _, err := hex.Decode(id[:], text); err != nil {
		return fmt.Errorf("a transaction id is hexadecimal: %w", err)
	}
	return nil
}
