package core

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

func idRange(from, to traces.NodeID) (ids []traces.NodeID) {
	for id := from; id < to; id++ {
		ids = append(ids, id)
	}
	return ids
}

func distinct(ids []traces.NodeID) []traces.NodeID {
	return slices.Compact(slices.Sorted(slices.Values(ids)))
}

func naiveUnion(self, sender traces.NodeID, own, theirs []traces.NodeID) []traces.NodeID {
	union := distinct(slices.Concat(own, theirs, []traces.NodeID{sender}))
	return slices.DeleteFunc(union, func(id traces.NodeID) bool { return id == self })
}

// naiveTrim is the paper's: remove a random peer while there are too many.
func naiveTrim(random *rand.Rand, union []traces.NodeID) []traces.NodeID {
	for len(union) > MaxPeers {
		i := random.IntN(len(union))
		union[i], union = union[len(union)-1], union[:len(union)-1]
	}
	return union
}

func TestNCPMergeKeepsAsMuchOfTheUnionAsFits(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	var space MergeSpace // shared across sizes, and past the wrap of its counter
	for _, members := range []int{2, 3, 64, 101, 102, 130, 400, maxDenseMembers, maxDenseMembers + 1, 100_000} {
		someone := func() traces.NodeID { return traces.NodeID(random.IntN(members)) }
		self := someone()
		cache, err := NewPeerCacheOf(self, members, []traces.NodeID{someone(), self}, 1)
		require.NoError(t, err)
		for range 300 {
			sender, theirs := someone(), make([]traces.NodeID, random.IntN(MaxPeers+1))
			for i := range theirs {
				theirs[i] = someone()
			}
			union := naiveUnion(self, sender, cache.Peers(), theirs)
			require.NoError(t, cache.Merge(sender, theirs, &space))
			require.Len(t, cache.Peers(), min(len(union), MaxPeers))
			require.Len(t, distinct(cache.Peers()), len(cache.Peers()))
			require.Equal(t, union, distinct(slices.Concat(union, cache.Peers())))
		}
	}
}

// trimStatistics gathers what a biased trim would shift: how often each peer stays,
// how often neighbours stay together, and how many of the old cache stay.
type trimStatistics struct{ each, together, fromCache [256]float64 }

func (s *trimStatistics) add(kept []traces.NodeID) {
	var has [257]bool
	old := 0
	for _, id := range kept {
		has[id] = true
		if id <= MaxPeers {
			old++
		}
	}
	for _, id := range kept {
		s.each[id]++
		if has[id+1] {
			s.together[id]++
		}
	}
	s.fromCache[old]++
}

// widestGap is the largest difference between two sets of counts, in standard deviations.
func (s *trimStatistics) widestGap(other *trimStatistics, trials float64) (widest float64) {
	ours, theirs := slices.Concat(s.each[:], s.together[:], s.fromCache[:]), slices.Concat(other.each[:], other.together[:], other.fromCache[:])
	for i, a := range ours {
		if b := theirs[i]; a != b {
			share := (a + b) / (2 * trials)
			widest = max(widest, math.Abs(a-b)/math.Sqrt(2*trials*share*(1-share)))
		}
	}
	return widest
}

func TestNCPTrimIsDistributedLikeTheNaiveOne(t *testing.T) {
	for _, members := range []int{255, maxDenseMembers + 1} {
		testTrimDistribution(t, members)
	}
}

func testTrimDistribution(t *testing.T, members int) {
	const trials, sender, tolerance = 10_000, 250, 4.5
	for name, c := range map[string]struct{ own, theirs []traces.NodeID }{
		"disjoint":        {idRange(1, 101), idRange(101, 201)},
		"overlapping":     {idRange(1, 101), slices.Concat(idRange(0, 30), idRange(101, 171))},
		"few fresh":       {idRange(1, 101), idRange(11, 111)},
		"repeats offered": {idRange(1, 101), slices.Concat(idRange(101, 161), idRange(101, 141))},
		"not yet full":    {idRange(1, 61), idRange(101, 201)},
	} {
		t.Run(fmt.Sprint(members, " ", name), func(t *testing.T) {
			random := rand.New(rand.NewPCG(2, 2))
			start, err := NewPeerCacheOf(0, members, c.own, 3)
			require.NoError(t, err)
			union := naiveUnion(0, sender, c.own, c.theirs)
			var fast, naive, keepsSender trimStatistics
			var space MergeSpace
			for range trials {
				cache := *start
				if err := cache.Merge(sender, c.theirs, &space); err != nil {
					t.Fatal(err)
				}
				start.random = cache.random
				fast.add(cache.Peers())
				kept := naiveTrim(random, slices.Clone(union))
				naive.add(kept)
				if !slices.Contains(kept, sender) {
					kept[0] = sender
				}
				keepsSender.add(kept)
			}
			assert.Less(t, fast.widestGap(&naive, trials), tolerance)
			assert.Greater(t, keepsSender.widestGap(&naive, trials), tolerance, "the test can tell a biased trim")
		})
	}
}

func TestNCPStartsWithRandomOthers(t *testing.T) {
	for _, members := range []int{1, 2, 101, 102, 5000} {
		self := traces.NodeID(members / 2)
		cache, err := NewPeerCache(self, members, 7)
		require.NoError(t, err)
		assert.Len(t, distinct(cache.Peers()), min(members-1, MaxPeers))
		for _, id := range cache.Peers() {
			assert.True(t, id >= 0 && int(id) < members && id != self)
		}
		assert.Equal(t, members == 1, cache.Pick() == traces.NoNode)
	}

	var known, picked [301]float64
	for seed := range uint64(3000) {
		cache, err := NewPeerCache(0, len(known), seed)
		require.NoError(t, err)
		for _, id := range cache.Peers() {
			known[id]++
			picked[cache.Pick()]++
		}
	}
	for id := 1; id < len(known); id++ {
		assert.InDelta(t, 1000, known[id], 120)
		assert.InDelta(t, 1000, picked[id], 190)
	}
}

func TestNCPSampleMergesLikeItsList(t *testing.T) {
	for _, members := range []int{50, 1000, 5000} {
		own, _ := NewPeerCache(0, members, 1)
		other, _ := NewPeerCache(1, members, 1)
		byList := *own
		var sample PeerSample
		var space MergeSpace
		other.Sample(&sample)
		require.NoError(t, own.MergeSample(1, &sample, &space))
		require.NoError(t, byList.Merge(1, other.Peers(), &space))
		assert.Equal(t, byList.Peers(), own.Peers())
		assert.Equal(t, len(other.Peers()), sample.Len())

		assert.ErrorIs(t, own.MergeSample(traces.NodeID(members), &sample, &space), ErrMalformed)
		stranger, _ := NewPeerCache(1, members+1, 1)
		assert.ErrorIs(t, stranger.MergeSample(0, &sample, &space), ErrMalformed)
	}
}

func TestNCPRefusesBadLists(t *testing.T) {
	for _, members := range []traces.NodeID{200, 5000} {
		cache, err := NewPeerCache(0, int(members), 1)
		require.NoError(t, err)
		before := *cache
		var space MergeSpace
		for _, theirs := range [][]traces.NodeID{{members}, {5, -1}, idRange(0, MaxPeers+1)} {
			assert.ErrorIs(t, cache.Merge(1, theirs, &space), ErrMalformed)
		}
		assert.ErrorIs(t, cache.Merge(members, nil, &space), ErrMalformed)
		assert.Equal(t, before, *cache)
	}

	_, err := NewPeerCacheOf(0, 3, []traces.NodeID{3}, 1)
	assert.ErrorContains(t, err, "peer 3 is not one of the 3 members")
	_, err = NewPeerCache(3, 3, 1)
	assert.ErrorContains(t, err, "node 3 is not one of the 3 members")
}

func BenchmarkNCPMerge(b *testing.B) {
	for _, members := range []int{1000, maxDenseMembers, 100_000} {
		b.Run(fmt.Sprint(members), func(b *testing.B) {
			var space MergeSpace
			caches := make([]*PeerCache, 256)
			for i := range caches {
				caches[i], _ = NewPeerCache(traces.NodeID(i), members, 1)
			}
			start := *caches[0]
			b.ReportAllocs()
			for i := 0; b.Loop(); i++ {
				from := i%(len(caches)-1) + 1
				start.Sample(&caches[0].known)
				if err := caches[0].MergeSample(traces.NodeID(from), &caches[from].known, &space); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
