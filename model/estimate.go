package model

// This file is the Phase Transition Protocol: push-sum mass and the phase check.

import (
	"math/bits"
	"slices"

	"github.com/becp/becp/traces"
)

// split takes away the half that a message carries. The odd unit stays, so no mass is lost to rounding.
func split(x *uint64) uint64 {
	half := *x / 2
	*x -= half
	return half
}

func (s *step) splitEntries() []traces.Entry {
	shares := make([]traces.Entry, 0, len(s.Entries))
	for i := range s.Entries {
		e := &s.Entries[i]
		if e.Phase == traces.Confirmed && s.Rules.CatchUp {
			continue
		}
		shares = append(shares, traces.Entry{
			Block: e.Block, ParentProposer: e.ParentProposer, Phase: e.Phase,
			Mass: traces.Mass{VP: split(&e.VP), WP: split(&e.WP), VA: split(&e.VA), WA: split(&e.WA)},
		})
	}
	return shares
}

func (s *step) checkPhases() {
	heights := make([]uint64, 0, traces.MaxPending) // confirming may retire entries, so positions do not last
	for _, e := range s.Entries {
		if e.Phase != traces.Confirmed {
			heights = append(heights, e.Block.Height)
		}
	}
	for _, height := range heights {
		s.checkPhase(s.entry(height))
	}
}

func (s *step) checkPhase(e *traces.Entry) {
	count, weight := e.VP, e.WP
	if e.Phase == traces.Agreement {
		count, weight = e.VA, e.WA
	}
	if !s.near(count, weight) {
		e.Streak = 0
		return
	}
	e.Streak = min(e.Streak+1, uint16(s.Rules.Psi))
	switch {
	case int(e.Streak) < s.Rules.Psi:
	case e.Phase == traces.Propagation:
		e.Phase, e.Streak = traces.Agreement, 0
		e.VA += s.Rules.Unit
		s.report(traces.Agreed, e.Block)
	// Without in-order a child can be confirmed before a parent that then loses.
	case !s.Rules.InOrder || s.holdsParent(e.Block) && s.confirmedAt(e.Block.Height-1):
		s.confirmEntry(e, traces.Decided)
	}
}

// near reports whether (1-ε)·size ≤ count/weight ≤ (1+ε)·size, where size is V/W.
func (s *step) near(count, weight uint64) bool {
	// With no weight there is no estimate, and the products below would call 0 near 0.
	if s.V == 0 || s.W == 0 || weight == 0 {
		return false
	}
	one, epsilon := uint64(traces.One), uint64(s.Rules.Epsilon)
	least, it, most := product(one-epsilon, s.V, weight), product(one, count, s.W), product(one+epsilon, s.V, weight)
	return slices.Compare(least[:], it[:]) <= 0 && slices.Compare(it[:], most[:]) <= 0
}

// product is a·b·c in 192 bits, highest word first.
func product(a, b, c uint64) [3]uint64 {
	high, low := bits.Mul64(a, b)
	lowCarry, bottom := bits.Mul64(low, c)
	top, middle := bits.Mul64(high, c)
	middle, carry := bits.Add64(middle, lowCarry, 0)
	return [3]uint64{top + carry, middle, bottom}
}

// confirmEntry may move entries, so e is not valid afterwards.
func (s *step) confirmEntry(e *traces.Entry, how traces.EffectKind) {
	e.Phase, e.Streak = traces.Confirmed, 0
	s.appendToLedger(e.Block, how)
	for s.Rules.CatchUp && s.confirmedAt(s.Tip.Height+1) {
		next := s.remove(s.Tip.Height + 1)
		s.Tip = next.Block
		s.lose(traces.Retired, next.Block, next.Mass)
	}
}
