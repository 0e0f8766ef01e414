// Package pages checks the structure of a bbolt file, and searches it, without mapping it.
//
// bbolt believes its pages. A wrong page number makes it recurse without end, or
// write over live data, and its own Tx.Check follows the same pointers.
package pages

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math"
	"slices"
)

// Fault is something that bbolt never writes.
type Fault string

func (f Fault) Error() string { return string(f) }

func fault(format string, args ...any) error { return Fault(fmt.Sprintf(format, args...)) }

// A page is a header, an element for each key, and then the keys and values, packed.
const (
	headerBytes  = 16 // page number, kind, count of elements, count of further pages
	elementBytes = 16
	bucketBytes  = 16 // root page and sequence; a root of 0 is followed by a page of its own

	branchPage   = 0x01
	leafPage     = 0x02
	freeListPage = 0x10

	metaPages = 2
	maxDepth  = 64
)

var order = binary.NativeEndian

// Meta is the head of one commit.
type Meta struct {
	Magic, Version, PageSize, Flags uint32
	Root, Sequence, FreeList, Pages uint64
	Commit, Checksum                uint64
}

// ReadMeta returns the newer meta page, and demands that both are sound. bbolt makes do with
// either, and so would undo a commit that was revealed. Nothing shows whether a damaged one was the newer.
func ReadMeta(file io.ReaderAt) (newest Meta, err error) {
	for page := range int64(metaPages) {
		var m Meta
		data := make([]byte, binary.Size(m))
		if err := readAt(file, data, page*int64(newest.PageSize)+headerBytes); err != nil {
			return newest, err
		}
		_, _ = binary.Decode(data, order, &m) // the size is right
		sum := fnv.New64a()
		sum.Write(data[:len(data)-sum.Size()])
		if sum.Sum64() != m.Checksum || m.PageSize < 512 {
			return newest, fault("meta page %d fails its checksum, so the last commit may be lost", page)
		}
		if m.Commit >= newest.Commit {
			newest = m
		}
	}
	return newest, nil
}

func readAt(file io.ReaderAt, data []byte, offset int64) error {
	_, err := file.ReadAt(data, offset)
	if errors.Is(err, io.EOF) {
		return fault("it was cut short")
	}
	return err
}

// Bucket is told of each key of a bucket, in order, and keeps none of the bytes.
type Bucket struct {
	// Value takes the keys that hold values. If it is nil there must be none.
	Value func(key, value []byte) error
	// Nested takes the keys that hold buckets. If it is nil there must be none.
	Nested func(key []byte) (*Bucket, error)
	// KeysOnly spares reading the values, so Value gets nil.
	KeysOnly bool
}

// Walk checks every page that the last commit uses, and the free list. No page
// may have two uses, and every key must be where a search would look for it.
func Walk(file io.ReaderAt, size int64, root *Bucket) error {
	meta, err := ReadMeta(file)
	if err != nil {
		return err
	}
	if meta.Pages > uint64(size)/uint64(meta.PageSize) {
		return fault("it was cut short, at %d of %d bytes", size, meta.Pages*uint64(meta.PageSize))
	}
	w := walker{file: file, meta: meta, used: make([]uint64, meta.Pages/64+1)}
	if err := w.tree(meta.Root, &cursor{Bucket: root}, nil, 0); err != nil {
		return err
	}
	return w.freeList()
}

type walker struct {
	file    io.ReaderAt
	meta    Meta
	used    []uint64 // a bit for each page
	buffers [maxDepth][]byte
}

// cursor is the place of a walk within one bucket.
type cursor struct {
	*Bucket
	last []byte
}

type page struct {
	id          uint64
	kind, count int
	size        int64  // with its further pages
	data        []byte // as much of it as was read
}

func parsePage(data []byte) page {
	return page{order.Uint64(data), int(order.Uint16(data[8:])), int(order.Uint16(data[10:])), int64(len(data)), data}
}

func (w *walker) claim(id uint64) error {
	switch bit := uint64(1) << (id % 64); {
	case id < metaPages || id >= w.meta.Pages:
		return fault("it names page %d, and has only pages %d to %d", id, metaPages, w.meta.Pages-1)
	case w.used[id/64]&bit != 0:
		return fault("page %d has two uses", id)
	default:
		w.used[id/64] |= bit
		return nil
	}
}

func (w *walker) read(id uint64, depth int, keysOnly bool) (p page, err error) {
	if err := w.claim(id); err != nil {
		return p, err
	}
	if depth >= maxDepth {
		return p, fault("page %d lies deeper than any can", id)
	}
	size := int(w.meta.PageSize)
	data := slices.Grow(w.buffers[depth][:0], size)[:size]
	if err := readAt(w.file, data, int64(id)*int64(size)); err != nil {
		return p, err
	}
	if p = parsePage(data); p.id != id {
		return p, fault("page %d says that it is page %d", id, p.id)
	}
	for further := range uint64(order.Uint32(data[12:])) {
		if err := w.claim(id + 1 + further); err != nil {
			return p, err
		}
		p.size += int64(size)
	}
	if !keysOnly && p.size > int64(size) {
		p.data = slices.Grow(data, int(p.size)-size)[:p.size]
		err = readAt(w.file, p.data[size:], int64(id+1)*int64(size))
	}
	w.buffers[depth] = p.data
	return p, err
}

func (w *walker) tree(id uint64, c *cursor, firstKey []byte, depth int) error {
	p, err := w.read(id, depth, c.KeysOnly)
	if err != nil {
		return err
	}
	return w.elements(&p, c, firstKey, depth)
}

// elements visits a page. firstKey is how its parent names it, or nil for a root.
func (w *walker) elements(p *page, c *cursor, firstKey []byte, depth int) error {
	next := int64(headerBytes + p.count*elementBytes)
	switch {
	case p.kind != branchPage && p.kind != leafPage:
		return fault("page %d is neither a branch nor a leaf", p.id)
	case next > int64(len(p.data)) || p.count == 0 && (p.kind == branchPage || firstKey != nil):
		return fault("page %d cannot have %d keys", p.id, p.count)
	}
	for i := range p.count {
		at := headerBytes + i*elementBytes
		e := parseElement(p.data[at:], p.kind)
		keyEnd, end := next+e.keyBytes, next+e.keyBytes+e.valueBytes
		if int64(at)+e.offset != next || e.keyBytes == 0 || keyEnd > int64(len(p.data)) || end > p.size {
			return fault("key %d of page %d is out of place", i, p.id)
		}
		key, value := p.data[next:keyEnd], []byte(nil)
		if next = end; !c.KeysOnly {
			value = p.data[keyEnd:end]
		}
		var err error
		switch {
		case i == 0 && firstKey != nil && !bytes.Equal(key, firstKey):
			err = fault("page %d does not start with the key that leads to it", p.id)
		case p.kind == branchPage:
			err = w.tree(e.child, c, key, depth+1)
		default:
			err = w.leaf(p.id, c, e.flags, key, value, depth)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

type element struct {
	offset, keyBytes, valueBytes int64
	flags                        uint32 // of a leaf: 1 if the value is a bucket
	child                        uint64 // of a branch
}

func parseElement(data []byte, kind int) element {
	field := func(i int) int64 { return int64(order.Uint32(data[4*i:])) }
	if kind == branchPage {
		return element{offset: field(0), keyBytes: field(1), child: order.Uint64(data[8:])}
	}
	return element{flags: uint32(field(0)), offset: field(1), keyBytes: field(2), valueBytes: field(3)}
}

func (w *walker) leaf(id uint64, c *cursor, flags uint32, key, value []byte, depth int) error {
	if bytes.Compare(key, c.last) <= 0 {
		return fault("the keys of page %d are out of order", id)
	}
	c.last = append(c.last[:0], key...)
	if flags == 0 && c.Value != nil {
		return c.Value(key, value)
	}
	if flags != 1 || c.Nested == nil || len(value) < bucketBytes {
		return fault("page %d has a value of the wrong kind", id)
	}
	nested, err := c.Nested(key)
	if err != nil {
		return err
	}
	if root := order.Uint64(value); root != 0 {
		return w.tree(root, &cursor{Bucket: nested}, nil, depth+1)
	}
	if len(value) >= bucketBytes+headerBytes {
		if inline := parsePage(value[bucketBytes:]); inline.id == 0 && inline.kind == leafPage {
			inline.id = id
			return w.elements(&inline, &cursor{Bucket: nested}, nil, depth+1)
		}
	}
	return fault("page %d has a bucket without a root", id)
}

func (w *walker) freeList() error {
	const idBytes, longList = 8, math.MaxUint16
	if w.meta.FreeList == math.MaxUint64 { // bbolt makes one from the pages that are not in use
		return nil
	}
	p, err := w.read(w.meta.FreeList, 0, false)
	if err != nil {
		return err
	}
	ids, count := p.data[headerBytes:], uint64(p.count)
	if count == longList {
		ids, count = ids[idBytes:], order.Uint64(ids)
	}
	if p.kind != freeListPage || count > uint64(len(ids)/idBytes) {
		return fault("page %d is not the free list that it should be", p.id)
	}
	for id := range slices.Chunk(ids[:count*idBytes], idBytes) {
		if err := w.claim(order.Uint64(id)); err != nil {
			return fault("its free list is wrong: %v", err)
		}
	}
	return nil
}
