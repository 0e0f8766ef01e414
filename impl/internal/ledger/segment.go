package ledger

import (
	"bytes"
	"encoding/binary"
	"sort"

	"github.com/cespare/xxhash/v2"

	"github.com/becp/becp/impl/internal/tx"
)

const (
	idBytes    = len(tx.ID{})
	entryBytes = idBytes + 8
	// maxSegmentTxs lets two segments fit six pages, as bbolt puts two in a leaf, and a sealed filter fit 1 KiB of memory.
	maxSegmentTxs = 496
)

// segment is some entries of the index in the order of their ids, as the store has them.
type segment []byte

func (s segment) with(p placed) segment {
	return binary.BigEndian.AppendUint64(append(s, p.id[:]...), uint64(p.place))
}

func (s segment) count() int { return len(s) / entryBytes }

func (s segment) id(i int) tx.ID { return tx.ID(s[i*entryBytes:]) }

func (s segment) at(i int) placed {
	return placed{s.id(i), packedPlace(binary.BigEndian.Uint64(s[i*entryBytes+idBytes:]))}
}

func (s segment) find(id tx.ID) (packedPlace, bool) {
	i, found := sort.Find(s.count(), func(i int) int { return id.Compare(s.id(i)) })
	if !found {
		return 0, false
	}
	return s.at(i).place, true
}

// filter is a Bloom filter of a segment, with all the bits of an id in one block, so that a test reads one line of memory.
// It spares a read of the segment for all but about one in 600 of the ids that are not there.
type filter []byte

const (
	blockWords   = 4
	blockBytes   = 8 * blockWords
	idsEachBlock = 16
)

// probe is what a filter needs of an id.
type probe struct {
	bits  [blockWords]uint64 // two of each word
	block uint16             // as a fraction of the filter's length
}

func probeOf(id tx.ID) (p probe) {
	hash := xxhash.Sum64(id[:])
	for i := range p.bits {
		p.bits[i], hash = 1<<(hash&63)|1<<(hash>>6&63), hash>>12
	}
	p.block = uint16(hash)
	return p
}

func (f filter) blockOf(p *probe) []byte {
	return f[(int(p.block)*(len(f)/blockBytes)>>16)*blockBytes:]
}

func (f filter) mayHave(p *probe) bool {
	block := f.blockOf(p)
	for i, bits := range p.bits {
		if binary.BigEndian.Uint64(block[8*i:])&bits != bits {
			return false
		}
	}
	return true
}

func (s segment) filter() filter {
	f := make(filter, (s.count()+idsEachBlock-1)/idsEachBlock*blockBytes)
	for at := range s.count() {
		p := probeOf(s.id(at))
		block := f.blockOf(&p)
		for i, bits := range p.bits {
			binary.BigEndian.PutUint64(block[8*i:], binary.BigEndian.Uint64(block[8*i:])|bits)
		}
	}
	return f
}

// part tells the two records of a segment apart. Entries sort last, so that a start can list them alone.
type part byte

const (
	filterPart part = iota
	entriesPart
)

var unitOf = [...]int{filterPart: blockBytes, entriesPart: entryBytes}

// runMark puts the keys of runs after every key that is one id.
var runMark = bytes.Repeat([]byte{0xff}, idBytes)

// segmentKey names a record of a segment by its run and its last id.
type segmentKey struct {
	part part
	run  uint64
	last tx.ID
}

const segmentKeyBytes = idBytes + 1 + 8 + idBytes

func (k segmentKey) encode() []byte {
	key := append(append(make([]byte, 0, segmentKeyBytes), runMark...), byte(k.part))
	return append(binary.BigEndian.AppendUint64(key, k.run), k.last[:]...)
}

func parseSegmentKey(key []byte) (segmentKey, error) {
	if len(key) != segmentKeyBytes || part(key[idBytes]) != entriesPart {
		return segmentKey{}, damaged(0, "its index has the strange key %.50x", key)
	}
	return segmentKey{entriesPart, binary.BigEndian.Uint64(key[idBytes+1:]), tx.ID(key[len(key)-idBytes:])}, nil
}
