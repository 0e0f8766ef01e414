package sim_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func withCommittee(seats, nodes int) sim.Options {
	o := sim.Defaults()
	o.Rules, o.Nodes, o.Seed, o.Duration = traces.Preset(traces.Quorum), nodes, 1, 32*time.Second
	o.Rules.Committee = seats
	return o
}

func TestACommitteeMakesMessagesSmallerAndConfirmsSooner(t *testing.T) {
	all, err := sim.Run(t.Context(), withCommittee(0, 1500))
	require.NoError(t, err)
	few, err := sim.Run(t.Context(), withCommittee(63, 1500))
	require.NoError(t, err)
	assert.Equal(t, verdict.Holds, few.Verdict)
	assert.Equal(t, 3, few.Blocks)
	assert.InEpsilon(t, all.Messages, few.Messages, 0.001)
	assert.Less(t, few.Bytes, all.Bytes*3/4)
	assert.Less(t, few.Latency, all.Latency*0.9)
}

func TestACommitteeOutlastsLossAndCrashes(t *testing.T) {
	o := withCommittee(255, 600)
	o.Loss, o.Crashes, o.CheckAll = 0.1, []sim.Crash{{Fraction: 0.3}}, true
	r, err := sim.Run(t.Context(), o)
	require.NoError(t, err)
	assert.Equal(t, 3, r.Blocks)
	for _, c := range r.Checks {
		assert.Equal(t, verdict.Holds, c.Verdict, c.Invariant)
	}
}

func TestProgressIsNotDemandedOfAHeightWhoseSeatsAreDown(t *testing.T) {
	o := withCommittee(1, 10)
	o.Crashes = []sim.Crash{{Nodes: []traces.NodeID{4}}} // the stride is 7, so it has the seat of height 2
	r, err := sim.Run(t.Context(), o)
	require.NoError(t, err)
	assert.Equal(t, 1, r.Blocks)
	assert.Empty(t, r.Violations)
	assert.Contains(t, r.Checks, sim.Check{
		Invariant: traces.Progress, Claimed: true, Verdict: verdict.Inconclusive, Scope: "not demanded: no majority of the seats of height 2 is alive",
	})
}
