// Package journal appends small commits to a fixed stretch of a file, and reads them back.
//
// A record starts on a page of its own, so a torn write cannot harm an earlier one. It is a
// salt (16), its length (4), that many bytes of writes, and a CRC-32C of all that (4). A write is
// its table (1), the lengths of its key and of its value (4 each), the key and the value.
// A value of length deleted is none.
//
// The stretch is never wiped. Each use of it has a new random salt, which tells its records
// from older ones, and from whatever a client may have put in a transaction to look like one.
package journal

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
)

// The sizes of a journal's parts, in bytes.
const (
	Page      = 4096
	Size      = 256 * Page
	SaltBytes = 16

	headBytes  = SaltBytes + 4
	writeBytes = 9
	sumBytes   = 4
	deleted    = math.MaxUint32
)

// Write sets a key of a table, or deletes it if Value is nil.
type Write struct {
	Table      uint8
	Key, Value []byte
}

// ErrDamaged says that a record is unreadable, and that the crash of its writer does not explain it.
var ErrDamaged = errors.New("a record of its journal fails its checksum")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Span returns the bytes that a record takes, given its writes and the bytes of their keys and values.
func Span(writes, bytes int) int { return wholePages(headBytes + writes*writeBytes + bytes + sumBytes) }

func wholePages(size int) int { return (size + Page - 1) / Page * Page }

// Begin starts a record in the memory of buffer.
func Begin(buffer, salt []byte) []byte { return append(append(buffer[:0], salt...), 0, 0, 0, 0) }

// Add appends a write to a record.
func Add(record []byte, w Write) []byte {
	size := uint32(len(w.Value))
	if w.Value == nil {
		size = deleted
	}
	record = binary.BigEndian.AppendUint32(append(record, w.Table), uint32(len(w.Key)))
	return append(append(binary.BigEndian.AppendUint32(record, size), w.Key...), w.Value...)
}

// End completes a record. It fills the last page, which spares the system a read of it.
func End(record []byte) []byte {
	binary.BigEndian.PutUint32(record[SaltBytes:], uint32(len(record)-headBytes))
	record = binary.BigEndian.AppendUint32(record, crc32.Checksum(record, castagnoli))
	return append(record, make([]byte, wholePages(len(record))-len(record))...)
}

// Read returns the writes of each record with the given salt, in order. They keep the bytes of stretch.
// The last record may be torn, and then counts as never written.
func Read(stretch, salt []byte) (records [][]Write, err error) {
	for {
		writes, span := parse(stretch, salt)
		if span == 0 {
			break
		}
		records, stretch = append(records, writes), stretch[span:]
	}
	// A record is written only once the one before is durable, so a whole one after a gap proves damage.
	for ; len(stretch) >= Page; stretch = stretch[Page:] {
		if _, span := parse(stretch, salt); span > 0 {
			return nil, ErrDamaged
		}
	}
	return records, nil
}

// parse returns a span of 0 unless data begins with a whole record.
func parse(data, salt []byte) (writes []Write, span int) {
	if len(data) < Page || !bytes.HasPrefix(data, salt) {
		return nil, 0
	}
	size := binary.BigEndian.Uint32(data[SaltBytes:])
	if uint64(size) > uint64(len(data)-headBytes-sumBytes) {
		return nil, 0
	}
	end := headBytes + int(size)
	if crc32.Checksum(data[:end], castagnoli) != binary.BigEndian.Uint32(data[end:]) {
		return nil, 0
	}
	for rest := data[headBytes:end]; len(rest) > 0; {
		if len(rest) < writeBytes {
			return nil, 0
		}
		w, key, value := Write{Table: rest[0]}, uint64(binary.BigEndian.Uint32(rest[1:])), uint64(binary.BigEndian.Uint32(rest[5:]))
		rest = rest[writeBytes:]
		if key > uint64(len(rest)) || value != deleted && key+value > uint64(len(rest)) {
			return nil, 0
		}
		if w.Key, rest = rest[:key:key], rest[key:]; value != deleted {
			w.Value, rest = rest[:value:value], rest[value:]
		}
		writes = append(writes, w)
	}
	return writes, wholePages(end + sumBytes)
}
