// Package spill keeps tables that only grow in a fixed amount of memory, and the rest in a temporary file.
package spill

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"sort"
)

const (
	pageBytes = 4096
	keyBytes  = 8
)

// Store holds the pages of any number of tables. The file is made only when the memory is full.
type Store struct {
	most     int     // full pages in memory
	resident []*page // oldest first
	file     *os.File
	size     int64
	err      error
}

// page is a run of records. Its data is nil once it has gone to the file.
type page struct {
	first  uint64
	data   []byte
	offset int64
}

// NewStore returns a store that keeps about so many bytes in memory, and two pages for each table.
func NewStore(bytes int) *Store { return &Store{most: bytes / pageBytes} }

// Err returns the first failure of the file. After one, Find may miss records.
func (s *Store) Err() error {
	if s.err != nil {
		return fmt.Errorf("the temporary file for a long trace failed (TMPDIR sets its folder): %w", s.err)
	}
	return nil
}

// Close deletes the file.
func (s *Store) Close() {
	if s.file != nil {
		s.file.Close()
		os.Remove(s.file.Name())
	}
}

// admit takes a full page, and returns the memory of one that made room for it, or nil.
func (s *Store) admit(p *page) []byte {
	if s.resident = append(s.resident, p); len(s.resident) <= s.most || s.err != nil {
		return nil
	}
	if s.file == nil {
		if s.file, s.err = os.CreateTemp("", "becp-spill-"); s.err != nil {
			return nil
		}
		// Where the system allows it, the file is now gone even after a kill.
		_ = os.Remove(s.file.Name())
	}
	oldest := s.resident[0]
	data := oldest.data
	_, s.err = s.file.WriteAt(data, s.size)
	s.resident, oldest.data, oldest.offset = s.resident[1:], nil, s.size
	s.size += int64(len(data))
	return data[:0]
}

// Table maps rising keys to values of one size.
type Table struct {
	store       *Store
	recordBytes int
	pages       []*page
	loaded      *page // the one whose data is in buffer
	buffer      []byte
}

// NewTable returns an empty table for values of the given size.
func (s *Store) NewTable(valueBytes int) *Table {
	return &Table{store: s, recordBytes: keyBytes + valueBytes}
}

func (t *Table) fullPage() int { return pageBytes / t.recordBytes * t.recordBytes }

// Append adds a value under a key above all the others.
func (t *Table) Append(key uint64, value []byte) {
	if n := len(t.pages); n == 0 {
		t.pages = append(t.pages, &page{first: key})
	} else if last := t.pages[n-1]; len(last.data) == t.fullPage() {
		data := t.store.admit(last)
		if data == nil {
			data = make([]byte, 0, pageBytes)
		}
		t.pages = append(t.pages, &page{first: key, data: data})
	}
	p := t.pages[len(t.pages)-1]
	p.data = append(binary.LittleEndian.AppendUint64(p.data, key), value...)
}

// Find returns a key's value, or nil. It is valid until the store is next used.
func (t *Table) Find(key uint64) []byte {
	i := len(t.pages) - 1
	if i >= 0 && t.pages[i].first > key {
		i = sort.Search(i, func(i int) bool { return t.pages[i].first > key }) - 1
	}
	if i < 0 {
		return nil
	}
	data := t.load(t.pages[i])
	keyAt := func(i int) uint64 { return binary.LittleEndian.Uint64(data[i*t.recordBytes:]) }
	records := len(data) / t.recordBytes
	if i = sort.Search(records, func(i int) bool { return keyAt(i) >= key }); i == records || keyAt(i) != key {
		return nil
	}
	return data[i*t.recordBytes+keyBytes : (i+1)*t.recordBytes]
}

// Each calls visit with every key and value, in order. A value is valid during its call, which may use other tables.
func (t *Table) Each(visit func(key uint64, value []byte)) {
	for _, p := range t.pages {
		for record := range slices.Chunk(slices.Clone(t.load(p)), t.recordBytes) {
			visit(binary.LittleEndian.Uint64(record), record[keyBytes:])
		}
	}
}

func (t *Table) load(p *page) []byte {
	if p.data != nil {
		return p.data
	}
	if t.loaded != p {
		t.buffer, t.loaded = append(t.buffer[:0], make([]byte, t.fullPage())...), p
		_, err := t.store.file.ReadAt(t.buffer, p.offset)
		t.store.err = errors.Join(t.store.err, err)
	}
	return t.buffer
}
