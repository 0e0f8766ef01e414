package adversary

import "math/rand/v2"

// Dice is the source of the adversary's every choice.
type Dice interface {
	// Roll returns a number from 0 to n-1.
	Roll(n int) int
	// Spent reports whether the dice have no choices left.
	Spent() bool
}

type seeded struct{ *rand.Rand }

// Seeded returns the dice of one run of a campaign.
func Seeded(seed uint64, run int) Dice { return seeded{rand.New(rand.NewPCG(seed, uint64(run)))} }

func (d seeded) Roll(n int) int { return d.IntN(n) }
func (seeded) Spent() bool      { return false }

type fromBytes struct{ rest []byte }

// FromBytes returns dice that read a fuzzer's input, a byte or two for each choice. They roll 0 once it ends.
func FromBytes(data []byte) Dice { return &fromBytes{data} }

func (d *fromBytes) Roll(n int) int {
	value := 0
	for span := 1; span < n && len(d.rest) > 0; span <<= 8 {
		value, d.rest = value<<8|int(d.rest[0]), d.rest[1:]
	}
	return value % n
}

func (d *fromBytes) Spent() bool { return len(d.rest) == 0 }

func pick[T any](d Dice, choices ...T) T { return choices[d.Roll(len(choices))] }
