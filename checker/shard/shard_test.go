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
