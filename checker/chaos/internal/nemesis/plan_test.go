package nemesis

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestASeedFixesTheRounds(t *testing.T) {
	a, b, other := NewPlan(7, 5, Kinds()), NewPlan(7, 5, Kinds()), NewPlan(8, 5, Kinds())
	sizes := map[int]bool{}
	for range 300 {
		r := a.Next()
		require.Equal(t, r, b.Next())
		require.NotEqual(t, r, other.Next())
		require.False(t, slices.ContainsFunc(r.Kill, func(i int) bool { return slices.Contains(r.Pause, i) }))
		sizes[len(r.Kill)] = true
	}
	require.Len(t, sizes, 6, "from no node to all five")
}

func TestOnlyTheChosenKindsAreDrawn(t *testing.T) {
	plan := NewPlan(1, 3, []Kind{Loss})
	for range 50 {
		r := plan.Next()
		require.Equal(t, Round{Loss: r.Loss, Lead: r.Lead, Hold: r.Hold, Calm: r.Calm}, r)
		require.Positive(t, r.Loss)
	}
}

func TestTheShapesOfAPartition(t *testing.T) {
	for shape, want := range map[Shape][][2]int{
		Split:  {{0, 2}, {1, 2}, {2, 0}, {2, 1}},
		Mute:   {{0, 2}, {1, 2}},
		Bridge: {{1, 2}, {2, 1}},
	} {
		var cut [][2]int
		for link := range 9 {
			if (&Round{Shape: shape, Side: []int{0, 1}}).network().Cut(link/3, link%3) {
				cut = append(cut, [2]int{link / 3, link % 3})
			}
		}
		require.Equal(t, want, cut, shape)
	}
}
