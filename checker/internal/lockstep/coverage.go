package lockstep

import (
	"slices"

	"github.com/becp/becp/traces"
)

// Sometimes is something that a thorough campaign must see happen.
type Sometimes int

// The "sometimes" counters.
const (
	ForkResolved Sometimes = iota
	DescendantDiscarded
	RoundRaised
	KeptSlotReturned
	CaughtUp
	BlockConfirmed
	MembersChanged
	Rejoined
	Regrouped
	Counters // their number
)

func (s Sometimes) String() string {
	return [Counters]string{
		"fork-resolved", "descendant-discarded", "round-raised", "kept-slot-returned", "caught-up", "block-confirmed",
		"members-changed", "rejoined", "regrouped",
	}[s]
}

// Possible reports whether the rules ever do it.
func (s Sometimes) Possible(rules *traces.Rules) bool {
	switch s {
	case RoundRaised, KeptSlotReturned, MembersChanged, Rejoined, Regrouped:
		return rules.Base == traces.Quorum
	case CaughtUp:
		return rules.CatchUp
	}
	return true
}

// Coverage counts what runs have exercised.
type Coverage struct {
	Steps       int64 // those within a heal too
	Seen        [Counters]int64
	Heals       int64
	LongestHeal int              // in fair cycles
	Own         map[string]int64 // what the Judge of the Sides counted
}

// Add counts other runs in.
func (c *Coverage) Add(other *Coverage) {
	c.Steps += other.Steps
	c.Heals += other.Heals
	c.LongestHeal = max(c.LongestHeal, other.LongestHeal)
	for i, n := range other.Seen {
		c.Seen[i] += n
	}
	for name, n := range other.Own {
		c.Count(name, n)
	}
}

// Count adds to one of a user's own counters.
func (c *Coverage) Count(name string, n int64) {
	if c.Own == nil {
		c.Own = map[string]int64{}
	}
	c.Own[name] += n
}

func (c *Coverage) observe(t *traces.Transition) {
	c.Seen[BlockConfirmed] += int64(len(t.Output.Confirmed))
	if len(t.Output.Confirmed) > 0 {
		c.observeMembers(t)
	}
	var discarded *traces.Block
	moved := false
	for _, e := range t.Output.Effects {
		switch e.Kind {
		case traces.Discarded:
			// Under quorum a descendant is not discarded but left off the chain, in a kept slot.
			if discarded != nil && e.Block.Parent == discarded.Hash {
				c.Seen[DescendantDiscarded]++
			} else {
				c.Seen[ForkResolved]++
			}
			if childSlot(&t.Before, e.Block) != nil {
				c.Seen[DescendantDiscarded]++
			}
			discarded = e.Block
		case traces.RoundRaised:
			c.Seen[RoundRaised]++
		case traces.CaughtUp:
			c.Seen[CaughtUp]++
			moved = true
		case traces.Adopted:
			moved = true
		}
	}
	if moved && keptSlotReturned(t) {
		c.Seen[KeptSlotReturned]++
	}
}

// observeMembers counts what a step that confirmed a block did to the voters.
func (c *Coverage) observeMembers(t *traces.Transition) {
	if t.Before.Roster != t.After.Roster {
		c.Seen[MembersChanged]++
	}
	if t.Before.Marker != t.After.Marker {
		c.Seen[Rejoined]++
	}
	if t.Input.Kind == traces.Regroup {
		c.Seen[Regrouped]++
	}
}

func childSlot(s *traces.State, parent *traces.Block) *traces.Slot {
	for i := range s.Slots {
		if s.Slots[i].Block.Parent == parent.Hash {
			return &s.Slots[i]
		}
	}
	return nil
}

// keptSlotReturned reports whether a block that was off the chain, and had a slot for its child, is back on it.
func keptSlotReturned(t *traces.Transition) bool {
	return slices.ContainsFunc(t.Output.Effects, func(e traces.Effect) bool {
		return (e.Kind == traces.Adopted || e.Kind == traces.CaughtUp) &&
			childSlot(&t.Before, e.Block) != nil && !onChain(&t.Before, e.Block)
	})
}

func onChain(s *traces.State, b *traces.Block) bool {
	for slot := childSlot(s, s.Tip); slot != nil; slot = childSlot(s, slot.Block) {
		if slot.Block.Hash == b.Hash {
			return true
		}
	}
	return false
}
