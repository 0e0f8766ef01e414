package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/becp/becp/impl/store/internal/pages"
)

// sealName is both the bucket and the key of the seal.
var sealName = []byte("seal")

// seal is written with every commit. bbolt has no checksums of its own, and a
// record's checksum cannot show that the record has gone or is under another key.
type seal struct {
	Tx      uint64 // bbolt's number of the commit; the release 87d7c07 writes on without renewing the seal
	Commits uint64 // that changed the tables
	Sums    sums
}

// sums add up a hash of each record of each table, so a write changes them in constant time.
// Bodies count by key alone: the key holds their hash, and a start does not read them.
type sums [tables]uint64

func hashOf(key, value []byte) uint64 { return xxhash.Sum64(key) * (xxhash.Sum64(value) | 1) }

func (s *seal) encode() []byte {
	data := binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(make([]byte, 0, 64), s.Tx), s.Commits)
	for _, sum := range s.Sums {
		data = binary.BigEndian.AppendUint64(data, sum)
	}
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// survey is what a walk over all pages finds.
type survey struct {
	tx     uint64
	sums   sums
	sealed bool
	seal   seal
	tables int
}

func takeSurvey(file *os.File) (*survey, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	meta, err := pages.ReadMeta(file)
	s := &survey{tx: meta.Commit}
	if err == nil {
		err = pages.Walk(file, info.Size(), &pages.Bucket{Nested: s.table})
	}
	if _, isFault := errors.AsType[pages.Fault](err); isFault {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	if err == nil && s.tables < int(tables) {
		return nil, fmt.Errorf("%w, or is not a node's: it has %d of the %d tables", ErrDamaged, s.tables, tables)
	}
	return s, err
}

var oneBody = &pages.Bucket{KeysOnly: true, Value: func(key, _ []byte) error {
	if !bytes.Equal(key, bodyKey) {
		return pages.Fault("a body is under the wrong key")
	}
	return nil
}}

func (s *survey) table(name []byte) (*pages.Bucket, error) {
	if bytes.Equal(name, sealName) {
		return &pages.Bucket{Value: s.readSeal}, nil
	}
	if bytes.Equal(name, journalName) { // Its records have checksums of their own.
		return &pages.Bucket{KeysOnly: true, Value: func(_, _ []byte) error { return nil }}, nil
	}
	table := slices.Index(tableNames[:], string(name))
	if table < 0 {
		return nil, fmt.Errorf("%w, or is not a node's: it has a table %.20q", ErrDamaged, name)
	}
	if s.tables++; Table(table) == Bodies {
		return &pages.Bucket{Nested: func(key []byte) (*pages.Bucket, error) {
			s.sums[table] += hashOf(key, nil)
			return oneBody, nil
		}}, nil
	}
	return &pages.Bucket{Value: func(key, value []byte) error {
		s.sums[table] += hashOf(key, value)
		return nil
	}}, nil
}

func (s *survey) readSeal(key, value []byte) error {
	_, err := binary.Decode(value, binary.BigEndian, &s.seal)
	if s.sealed = true; err != nil || !bytes.Equal(key, sealName) || !bytes.Equal(value, s.seal.encode()) {
		return pages.Fault("its seal fails its checksum")
	}
	return nil
}

// check holds the records to the seal, if the last commit left one.
func (s *survey) check() error {
	for table, sum := range s.sums {
		if s.sealed && s.seal.Tx == s.tx && sum != s.seal.Sums[table] {
			return fmt.Errorf("%w: the records of its %s table fail their checksum", ErrDamaged, tableNames[table])
		}
	}
	return nil
}
