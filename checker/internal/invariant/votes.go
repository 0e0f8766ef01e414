package invariant

import (
	"fmt"
	"math/bits"
	"slices"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/traces"
)

// votes checks the voter sets that the node holds and sends.
func votes(cluster refinement.Cluster, t *traces.Transition, facts Facts) string {
	for i := range t.After.Slots {
		slot := &t.After.Slots[i]
		if unchanged(t.Before.Slots, i, slot) {
			continue
		}
		// The node itself is in the phase of its own slot, by definition.
		if detail := falseVoter(cluster, t, slot, OwnSeat(cluster, t, slot), facts); detail != "" {
			return detail
		}
	}
	if t.Output.Send == nil {
		return ""
	}
	for i := range t.Output.Send.Slots {
		slot, own := &t.Output.Send.Slots[i], refinement.NoSeat
		if unchanged(t.Before.Slots, i, slot) {
			continue
		}
		if slices.ContainsFunc(t.After.Slots, func(held traces.Slot) bool { return sameVote(&held, slot) }) {
			own = OwnSeat(cluster, t, slot)
		}
		if detail := falseVoter(cluster, t, slot, own, facts); detail != "" {
			return detail
		}
	}
	return ""
}

// OwnSeat returns the seat whose vote a node casts by holding a slot after a step, or refinement.NoSeat.
func OwnSeat(cluster refinement.Cluster, t *traces.Transition, slot *traces.Slot) int {
	if t.After.Marker != (traces.Hash{}) {
		return refinement.NoSeat
	}
	return cluster.Seat(t.After.Roster, t.Node, slot.Block.Height)
}

// unchanged is a shortcut: a slot that the node held before the step has been checked.
func unchanged(before []traces.Slot, i int, slot *traces.Slot) bool {
	return i < len(before) && sameVote(&before[i], slot) && slices.Equal(before[i].Voters, slot.Voters)
}

func sameVote(a, b *traces.Slot) bool {
	return a.Round == b.Round && a.Lock == b.Lock && same(a.Block, b.Block)
}

func falseVoter(cluster refinement.Cluster, t *traces.Transition, slot *traces.Slot, exempt int, facts Facts) string {
	reached := facts.Reached(slot)
	for i, word := range slot.Voters {
		if i < len(reached) {
			word &^= reached[i]
		}
		for ; word != 0; word &= word - 1 {
			if seat := i*64 + bits.TrailingZeros64(word); seat != exempt {
				phase := traces.Propagation
				if slot.Lock == slot.Round {
					phase = traces.Agreement
				}
				voter := "node"
				if t.After.Roster != nil || cluster.Rules.Committee > 0 {
					voter = "the node in seat"
				}
				return fmt.Sprintf("node %d counts %s %d in %v of round %d for %v, which that node never reached",
					t.Node, voter, seat, phase, slot.Round, slot.Block)
			}
		}
	}
	return ""
}
