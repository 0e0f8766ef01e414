package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
)

func TestLinesAreCutIntoBatchesWithinTheLimits(t *testing.T) {
	batches, err := lineBatches(strings.NewReader("a\r\n\n\xff c"), "k")
	require.NoError(t, err)
	assert.Equal(t, [][]client.BatchTx{{{Key: "k/1", Data: []byte("a")}, {Key: "k/2", Data: []byte{}}, {Key: "k/3", Data: []byte("\xff c")}}}, batches)

	largest := strings.Repeat("x", node.MaxTxBytes)
	for input, want := range map[string][]int{
		strings.Repeat("\n", client.MaxBatchTxs):   {client.MaxBatchTxs},
		strings.Repeat("\n", client.MaxBatchTxs+1): {client.MaxBatchTxs, 1},
		strings.Repeat(largest+"\r\n", 3):          {2, 1},
	} {
		batches, err := lineBatches(strings.NewReader(input), "")
		require.NoError(t, err)
		var sizes []int
		for _, batch := range batches {
			sizes = append(sizes, len(batch))
		}
		assert.Equal(t, want, sizes)
	}
	for _, over := range []string{"x\nb", "x", "xxx\n"} {
		_, err = lineBatches(strings.NewReader("a\n"+largest+over), "")
		assert.ErrorContains(t, err, "line 2 is over")
	}
	_, err = lineBatches(strings.NewReader(""), "")
	assert.ErrorContains(t, err, "no lines")
}
