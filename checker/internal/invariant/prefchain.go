package invariant

import (
	"fmt"
	"slices"

	"github.com/becp/becp/traces"
)

// prefChain walks from B_pref down to the tip from before the step.
// Earlier steps have checked the links below that.
func prefChain(rules *traces.Rules, t *traces.Transition) string {
	s := &t.After
	if s.Pref.Height < s.Tip.Height {
		return fmt.Sprintf("node %d prefers %v, which lies below its confirmed tip, %v", t.Node, s.Pref, s.Tip)
	}
	heldAt := func(height uint64) *traces.Block { return cachedAt(t, height) }
	if rules.Base == traces.Quorum {
		var buffer [traces.MaxPending]*traces.Block
		chain := slotChain(buffer[:0], s)
		if end := s.Tip.Height + uint64(len(chain)); s.Pref.Height != end {
			return fmt.Sprintf("node %d prefers %v, but its slots lead to height %d", t.Node, s.Pref, end)
		}
		heldAt = func(height uint64) *traces.Block {
			if height > s.Tip.Height {
				return chain[height-s.Tip.Height-1]
			}
			return cachedAt(t, height)
		}
	}
	if held := heldAt(s.Pref.Height); !same(held, s.Pref) {
		return fmt.Sprintf("node %d prefers %v, but holds %v at that height", t.Node, s.Pref, held)
	}
	for b := s.Pref; b.Height > min(t.Before.Tip.Height, s.Tip.Height); {
		below := heldAt(b.Height - 1)
		if below == nil || below.Hash != b.Parent {
			return fmt.Sprintf("node %d prefers %v, but at height %d it holds %v, which is not the parent of %v",
				t.Node, s.Pref, b.Height-1, below, b)
		}
		b = below
	}
	return ""
}

// slotChain appends the blocks that the slots lead through, from the tip.
func slotChain(chain []*traces.Block, s *traces.State) []*traces.Block {
	reached := s.Tip
	for i := range s.Slots {
		if b := s.Slots[i].Block; b.Height == reached.Height+1 && b.Parent == reached.Hash {
			chain, reached = append(chain, b), b
		}
	}
	return chain
}

// cachedAt returns the block held at a height after a step, down to the tip from before it.
func cachedAt(t *traces.Transition, height uint64) *traces.Block {
	switch {
	case height > t.After.Tip.Height:
		if e := entryAt(t.After.Entries, height); e != nil {
			return e.Block
		}
		return nil
	case height == t.After.Tip.Height:
		return t.After.Tip
	case height == t.Before.Tip.Height:
		return t.Before.Tip
	}
	for _, b := range slices.Backward(t.Output.Confirmed) {
		if b.Height == height {
			return b
		}
	}
	if e := entryAt(t.Before.Entries, height); e != nil && e.Phase == traces.Confirmed {
		return e.Block
	}
	return nil
}
