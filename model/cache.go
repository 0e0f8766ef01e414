package model

// This file is the paper's block cache C_b, which has one entry for each height.

import (
	"cmp"
	"slices"

	"github.com/becp/becp/traces"
)

func (s *step) find(height uint64) (position int, found bool) {
	return slices.BinarySearchFunc(s.Entries, height, func(e traces.Entry, height uint64) int {
		return cmp.Compare(e.Block.Height, height)
	})
}

// entry returns the cached entry at a height, or nil.
func (s *step) entry(height uint64) *traces.Entry {
	if i, found := s.find(height); found {
		return &s.Entries[i]
	}
	return nil
}

func (s *step) insert(e traces.Entry) {
	i, _ := s.find(e.Block.Height)
	s.Entries = slices.Insert(s.Entries, i, e)
}

func (s *step) remove(height uint64) traces.Entry {
	i, _ := s.find(height)
	e := s.Entries[i]
	s.Entries = slices.Delete(s.Entries, i, i+1)
	return e
}

func (s *step) confirmedAt(height uint64) bool {
	e := s.entry(height)
	return height <= s.Tip.Height || e != nil && e.Phase == traces.Confirmed
}

// holdsParent reports whether b's parent, by hash, is the tip or a cached block.
func (s *step) holdsParent(b *traces.Block) bool {
	e := s.entry(b.Height - 1)
	return b.Parent == s.Tip.Hash || e != nil && b.Parent == e.Block.Hash
}

// preferredChain lists B_pref and its cached ancestors, lowest first.
func (s *step) preferredChain() []*traces.Block {
	chain := make([]*traces.Block, 0, len(s.Entries))
	hash := s.Pref.Hash
	for e := s.entry(s.Pref.Height); e != nil && e.Block.Hash == hash; e = s.entry(e.Block.Height - 1) {
		chain, hash = append(chain, e.Block), e.Block.Parent
	}
	slices.Reverse(chain)
	return chain
}

// family lists the cached block at a height and its cached descendants, lowest first.
func (s *step) family(height uint64) []*traces.Block {
	var family []*traces.Block
	for e := s.entry(height); e != nil; e = s.entry(e.Block.Height + 1) {
		if family != nil && e.Block.Parent != family[len(family)-1].Hash {
			break
		}
		family = append(family, e.Block)
	}
	return family
}
