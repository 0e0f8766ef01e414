package shardset

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/shard"
)

func TestCompleteNamesWhatIsWrong(t *testing.T) {
	part := func(file string, index, count int, plan string) Part {
		return Part{File: file, Shard: shard.Shard{Index: index, Count: count}, Plan: plan}
	}
	first := part("a", 1, 2, "p")
	require.NoError(t, Complete([]Part{first, part("b", 0, 2, "p")}))
	for want, parts := range map[string][]Part{
		"no shards":                              nil,
		"missing shard 0/2 (also written 2/2)":   {first},
		"b: shard 1/2 is given twice, also by a": {first, part("b", 1, 2, "p")},
		"b: mismatched shard 0/3":                {first, part("b", 0, 3, "p")},
		"b: mismatched shard 0/2: it ran q":      {first, part("b", 0, 2, "q")},
	} {
		require.ErrorContains(t, Complete(parts), want)
	}
}
