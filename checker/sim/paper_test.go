//go:build full

package sim_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func TestPapersFiguresAt1000Nodes(t *testing.T) {
	const seeds = 5
	var latency, messages, forkCalls float64
	for seed := range uint64(seeds) {
		o := options(traces.Paper, 1000, 300)
		o.Seed = seed + 1
		r := run(t, o)
		assert.Equal(t, verdict.Holds, r.Verdict)
		assert.Equal(t, 29, r.Blocks)
		latency, messages, forkCalls = latency+r.Latency, messages+float64(r.Messages), forkCalls+r.ForkCalls
	}
	assert.InEpsilon(t, 9.7234, latency/seeds, 0.02)
	assert.InEpsilon(t, 1_709_670, messages/seeds, 0.001)
	assert.InEpsilon(t, 2.722, forkCalls/seeds, 0.05)
	assert.Less(t, run(t, options(traces.Quorum, 1000, 300)).Latency, 0.65*latency/seeds)
}

// Above 2,048 nodes NCP keeps its caches in another form.
func TestPapersForkCallsAt4000Nodes(t *testing.T) {
	r := run(t, options(traces.Paper, 4000, 300))
	assert.Equal(t, 29, r.Blocks)
	assert.InEpsilon(t, 3.6294, r.ForkCalls, 0.05)
}
