package invariant

import (
	"fmt"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// validity checks the blocks that the node holds or confirms and did not hold before.
func validity(t *traces.Transition, facts Facts) string {
	if b := firstInvalid(t, facts); b != nil {
		return fmt.Sprintf("node %d holds %v, which nobody proposed with that content", t.Node, b)
	}
	return ""
}

func firstInvalid(t *traces.Transition, facts Facts) *traces.Block {
	made := proposal(t)
	valid := func(b *traces.Block) bool { return made != nil && *b == *made || facts.Proposed(b) }
	before, after := &t.Before, &t.After
	for i := range after.Entries {
		b := after.Entries[i].Block
		if (i >= len(before.Entries) || b != before.Entries[i].Block) && !valid(b) {
			return b
		}
	}
	for i := range after.Slots {
		b := after.Slots[i].Block
		if (i >= len(before.Slots) || b != before.Slots[i].Block) && !valid(b) {
			return b
		}
	}
	for _, b := range t.Output.Confirmed {
		if !valid(b) {
			return b
		}
	}
	if *after.Tip != *before.Tip && after.Tip.Height > 0 && !valid(after.Tip) {
		return after.Tip
	}
	return nil
}

// proposal returns the block that a step made, if it is the one that its input asked for.
func proposal(t *traces.Transition) *traces.Block {
	if t.Input.Kind != traces.Propose && t.Input.Kind != traces.Regroup {
		return nil
	}
	for _, e := range t.Output.Effects {
		b, parent := e.Block, t.Before.Pref
		if e.Kind == traces.Proposed && b.Proposer == t.Node && b.Time == t.Input.Time && b.Payload == t.Input.Payload &&
			b.Change == t.Input.Change && b.Height == parent.Height+1 && b.Parent == parent.Hash && b.Hash == model.HashOf(b) {
			return b
		}
	}
	return nil
}
