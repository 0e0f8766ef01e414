package core

import (
	"math/bits"

	"github.com/becp/becp/traces"
)

// takeHalf leaves the odd unit behind, so that no mass is made or lost.
func takeHalf(x *uint64) uint64 {
	half := *x / 2
	*x -= half
	return half
}

func addMass(to, from *traces.Mass) {
	to.VP += from.VP
	to.WP += from.WP
	to.VA += from.VA
	to.WA += from.WA
}

// near reports whether count/weight is within epsilon of the size v/w.
func near(v, w, count, weight uint64, epsilon traces.Fraction) bool {
	if v == 0 || w == 0 || weight == 0 {
		return false
	}
	size, counted := product(v, weight), product(count, w)
	gap, negative := size.minus(counted)
	if negative {
		gap, _ = counted.minus(size)
	}
	gapTop, gapRest := gap.times(uint64(traces.One))
	boundTop, boundRest := size.times(uint64(epsilon))
	if gapTop != boundTop {
		return gapTop < boundTop
	}
	_, beyond := boundRest.minus(gapRest)
	return !beyond
}

type uint128 struct{ hi, lo uint64 }

func product(a, b uint64) uint128 {
	hi, lo := bits.Mul64(a, b)
	return uint128{hi, lo}
}

func (a uint128) minus(b uint128) (difference uint128, negative bool) {
	lo, borrow := bits.Sub64(a.lo, b.lo, 0)
	hi, borrow := bits.Sub64(a.hi, b.hi, borrow)
	return uint128{hi, lo}, borrow != 0
}

// times returns a 192-bit product as its top word and the rest.
func (a uint128) times(b uint64) (top uint64, rest uint128) {
	low, high := product(a.lo, b), product(a.hi, b)
	middle, carry := bits.Add64(low.hi, high.lo, 0)
	return high.hi + carry, uint128{middle, low.lo}
}
