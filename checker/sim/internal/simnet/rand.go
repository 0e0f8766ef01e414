package simnet

import "math/bits"

// Rand is a SplitMix64 stream: one word of state, so that every node can have
// its own, and small enough to inline. It is a math/rand/v2 Source.
type Rand struct{ state uint64 }

// NewRand returns one of a seed's streams.
func NewRand(seed, stream uint64) Rand {
	fromSeed, fromStream := Rand{seed}, Rand{^stream}
	both := Rand{fromSeed.Uint64() + fromStream.Uint64()}
	return Rand{both.Uint64()}
}

// Uint64 returns 64 random bits.
func (r *Rand) Uint64() uint64 {
	r.state += 0x9e3779b97f4a7c15
	z := (r.state ^ r.state>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// IntN returns a number in [0, n). Its bias is below n/2^64.
func (r *Rand) IntN(n int) int {
	high, _ := bits.Mul64(r.Uint64(), uint64(n))
	return int(high)
}

// Float64 returns a number in [0, 1).
func (r *Rand) Float64() float64 { return float64(r.Uint64()>>11) / (1 << 53) }
