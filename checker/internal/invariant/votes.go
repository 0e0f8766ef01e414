package invariant

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/becp/becp/traces"
)

// votes checks the voter sets that the node holds and sends.
func votes(t *traces.Transition, facts Facts) string {
	for i := range t.After.Slots {
		slot := &t.After.Slots[i]
		if unchanged(t.Before.Slots, i, slot) {
			continue
		}
		// The node itself is in the phase of its own slot, by definition.
		if detail := falseVoter(t.Node, slot, t.Node, facts); detail != "" {
			return detail
		}
	}
	if t.Output.Send == nil {
		return ""
	}
	for i := range t.Output.Send.Slots {
		// A fresh pull repeats slots of the state after the step, which were checked above.
		slot := &t.Output.Send.Slots[i]
		if !unchanged(t.Before.Slots, i, slot) && !slices.ContainsFunc(t.After.Slots, func(held traces.Slot) bool {
			return sameVote(&held, slot) && slices.Equal(held.Voters, slot.Voters)
		}) {
			if detail := falseVoter(t.Node, slot, traces.NoNode, facts); detail != "" {
				return detail
			}
		}
	}
	return ""
}

// unchanged is a shortcut: a slot that the node held before the step has been checked.
func unchanged(before []traces.Slot, i int, slot *traces.Slot) bool {
	return i < len(before) && sameVote(&before[i], slot) && slices.Equal(before[i].Voters, slot.Voters)
}

func sameVote(a, b *traces.Slot) bool {
	return a.Round == b.Round && a.Lock == b.Lock && same(a.Block, b.Block)
}

func falseVoter(holder traces.NodeID, slot *traces.Slot, exempt traces.NodeID, facts Facts) string {
	reached := facts.Reached(slot)
	for i, word := range slot.Voters {
		if i < len(reached) {
			word &^= reached[i]
		}
		for ; word != 0; word &= word - 1 {
			if voter := traces.NodeID(i*64 + bits.TrailingZeros64(word)); voter != exempt {
				phase := traces.Propagation
				if slot.Lock == slot.Round {
					phase = traces.Agreement
				}
				return fmt.Sprintf("node %d counts node %d in %v of round %d for %v, which that node never reached",
					holder, voter, phase, slot.Round, slot.Block)
			}
		}
	}
	return ""
}
