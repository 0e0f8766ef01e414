package shard_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/shard"
)

func TestShardsCountedFromZeroOrOneOwnEveryJobOnce(t *testing.T) {
	for _, names := range [][]string{{"0/3", "1/3", "2/3"}, {"1/3", "2/3", "3/3"}} {
		owners := make([]int, 5)
		for _, name := range names {
			var s shard.Shard
			require.NoError(t, s.Set(name))
			for job := range owners {
				if s.Owns(job) {
					owners[job]++
				}
			}
		}
		require.Equal(t, []int{1, 1, 1, 1, 1}, owners)
	}
	for _, bad := range []string{"", "1", "4/3", "-1/3", "0/0", "a/b", "1/1000001"} {
		require.ErrorContains(t, new(shard.Shard).Set(bad), "a shard is written i/n", bad)
	}
}

func TestCompleteNamesWhatIsWrong(t *testing.T) {
	part := func(file string, index, count int, plan string) shard.Part {
		return shard.Part{File: file, Shard: shard.Shard{Index: index, Count: count}, Plan: plan}
	}
	first := part("a", 1, 2, "p")
	require.NoError(t, shard.Complete([]shard.Part{first, part("b", 0, 2, "p")}))
	for want, parts := range map[string][]shard.Part{
		"no shards":                              nil,
		"missing shard 0/2 (also written 2/2)":   {first},
		"b: shard 1/2 is given twice, also by a": {first, part("b", 1, 2, "p")},
		"b: mismatched shard 0/3":                {first, part("b", 0, 3, "p")},
		"b: mismatched shard 0/2: it ran q":      {first, part("b", 0, 2, "q")},
	} {
		require.ErrorContains(t, shard.Complete(parts), want)
	}
}
