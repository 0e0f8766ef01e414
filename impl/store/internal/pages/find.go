package pages

import (
	"bytes"
	"io"
	"slices"
	"sync"
)

// Tree is a bucket of values with pages of its own. They must not be reused while it is searched.
type Tree struct {
	File     io.ReaderAt
	Size     int64 // of the file
	PageSize int
	Commit   uint64
	Root     uint64
}

// Finder searches trees of one file, and remembers their branches. Any goroutine may use it.
type Finder struct {
	mu       sync.Mutex
	spare    []byte
	branches [512]branch // by page number
}

// branch counts only for the commit in which it was read, since a later one may reuse its page.
type branch struct {
	commit, id uint64
	data       []byte
}

// Find returns the value of a key, which is the caller's to keep, or nil.
func (f *Finder) Find(t *Tree, key []byte) ([]byte, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	id := t.Root
	for range maxDepth {
		p, err := f.read(t, id)
		if err != nil {
			return nil, err
		}
		s := search{t, p}
		e, exact, err := s.floor(key)
		switch {
		case err != nil || e.keyBytes == 0 || p.kind == leafPage && !exact:
			return nil, err
		case p.kind == leafPage:
			value, err := s.bytes(e.offset+e.keyBytes, e.valueBytes)
			if e.offset+e.keyBytes+e.valueBytes <= int64(len(p.data)) {
				value = bytes.Clone(value)
			}
			return value, err
		}
		id = e.child
	}
	return nil, fault("its pages lie deeper than any can")
}

// read returns a page without its further ones. It is valid until the next call.
func (f *Finder) read(t *Tree, id uint64) (p page, err error) {
	known := &f.branches[id%uint64(len(f.branches))]
	if known.data != nil && known.commit == t.Commit && known.id == id {
		return parsePage(known.data), nil
	}
	if id >= uint64(t.Size)/uint64(t.PageSize) {
		return p, fault("it names page %d, which it does not have", id)
	}
	f.spare = slices.Grow(f.spare[:0], t.PageSize)[:t.PageSize]
	if err := readAt(t.File, f.spare, int64(id)*int64(t.PageSize)); err != nil {
		return p, err
	}
	if p = parsePage(f.spare); p.id != id || p.kind != branchPage && p.kind != leafPage {
		return p, fault("page %d is not the branch or leaf that it should be", id)
	}
	if p.kind == branchPage {
		f.spare, *known = known.data, branch{t.Commit, id, f.spare}
	}
	return p, nil
}

// search is within one page and its further ones.
type search struct {
	tree *Tree
	page
}

func (s *search) bytes(offset, size int64) ([]byte, error) {
	start := int64(s.id)*int64(s.tree.PageSize) + offset
	switch {
	case offset+size <= int64(len(s.data)):
		return s.data[offset : offset+size], nil
	case start+size > s.tree.Size:
		return nil, fault("a key or value of page %d ends beyond the file", s.id)
	}
	data := make([]byte, size)
	return data, readAt(s.tree.File, data, start)
}

// floor returns the last element whose key is not above the given one, with its offset from the start of the page.
// If there is none, the element is zero.
func (s *search) floor(key []byte) (last element, exact bool, err error) {
	for low, high := 0, s.count; low < high && !exact; {
		middle := (low + high) / 2
		at := int64(headerBytes + middle*elementBytes)
		data, err := s.bytes(at, elementBytes)
		if err != nil {
			return last, false, err
		}
		e := parseElement(data, s.kind)
		e.offset += at
		if data, err = s.bytes(e.offset, e.keyBytes); err != nil {
			return last, false, err
		}
		if order := bytes.Compare(data, key); order <= 0 {
			last, exact, low = e, order == 0, middle+1
		} else {
			high = middle
		}
	}
	return last, exact, nil
}
