package ledger

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/internal/tx"
)

func TestAGatheringIsAMapAndSorts(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range []int{0, 1, 16, 17, 33, 3000} {
		var g gathering
		want := map[tx.ID]packedPlace{}
		for len(want) < size {
			var id tx.ID // with long prefixes in common, and repeats
			for range 2 {
				id[random.IntN(len(id))] = byte(random.IntN(4) * 85)
				id[len(id)-1] = byte(random.IntN(8))
			}
			place, found := g.get(id)
			wantPlace, wantFound := want[id]
			require.True(t, place == wantPlace && found == wantFound)
			want[id] = packedPlace(random.Uint64())
			g.put(placed{id, want[id]})
		}
		require.Len(t, g.sorted(), size)
		require.True(t, slices.IsSortedFunc(g.list, func(a, b placed) int { return slices.Compare(a.id[:], b.id[:]) }))
		for _, p := range g.list {
			require.Equal(t, want[p.id], p.place)
			delete(want, p.id)
		}
		g.empty(33)
		require.Equal(t, size > 33 || size == 0, cap(g.list) == 0, "only a usual size keeps its memory")
		g.put(placed{tx.ID{1}, 1})
		require.Equal(t, []placed{{tx.ID{1}, 1}}, g.sorted())
	}
}
