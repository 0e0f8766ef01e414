package invariant

// This file judges what is confirmed: ledger-chain, immutable and agreement.

import (
	"fmt"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

var genesis = model.Node{}.Init().Tip

func ledgerChain(t *traces.Transition, facts Facts) string {
	if len(t.Output.Confirmed) == 0 {
		return ""
	}
	last := facts.LastConfirmed(t.Node)
	if last == nil {
		last = genesis
	}
	for _, b := range t.Output.Confirmed {
		if b.Parent != last.Hash || b.Height != last.Height+1 {
			return fmt.Sprintf("node %d appended %v to its ledger after %v, which is not its parent", t.Node, b, last)
		}
		last = b
	}
	return ""
}

// immutable demands that whatever was confirmed before the step, or in it, still is.
func immutable(t *traces.Transition) string {
	lost := func(b *traces.Block) bool {
		if b.Height > t.After.Tip.Height {
			e := entryAt(t.After.Entries, b.Height)
			return e == nil || e.Phase != traces.Confirmed || !same(e.Block, b)
		}
		return !same(cachedAt(t, b.Height), b)
	}
	gaveUp := func(b *traces.Block) string {
		return fmt.Sprintf("node %d had confirmed %v, and no longer holds it as confirmed", t.Node, b)
	}
	if lost(t.Before.Tip) {
		return gaveUp(t.Before.Tip)
	}
	for i := range t.Before.Entries {
		if e := &t.Before.Entries[i]; e.Phase == traces.Confirmed && lost(e.Block) {
			return gaveUp(e.Block)
		}
	}
	for _, b := range t.Output.Confirmed {
		if b.Height <= t.Before.Tip.Height {
			return fmt.Sprintf("node %d confirmed %v at a height that its ledger had already filled", t.Node, b)
		}
		if lost(b) {
			return gaveUp(b)
		}
	}
	return ""
}

func agreement(t *traces.Transition, facts Facts) string {
	for i, b := range t.Output.Confirmed {
		rival, by := facts.Rival(b)
		for _, earlier := range t.Output.Confirmed[:i] {
			if earlier.Height == b.Height && !same(earlier, b) {
				rival, by = earlier, t.Node
			}
		}
		if rival != nil {
			return fmt.Sprintf("node %d confirmed %v, but node %d had confirmed %v", t.Node, b, by, rival)
		}
	}
	return ""
}
