package campaign

import (
	"context"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

func paperPlan(runs int) Plan {
	return Plan{Rules: traces.Preset(traces.Paper), Seed: 1, Runs: runs, Nodes: 3}
}

func TestTheTallyDoesNotDependOnWorkersOrShards(t *testing.T) {
	plan := paperPlan(20)
	plan.Workers = 1
	whole := Run(t.Context(), plan)
	require.Equal(t, map[int]int{3: 20}, whole.Sizes)
	require.NotEmpty(t, whole.Finds)
	plan.Workers = 7
	require.Equal(t, whole, Run(t.Context(), plan))

	var sum lockstep.Coverage
	for index := range 3 {
		plan.Shard = shard.Shard{Index: index, Count: 3}
		part := Run(t.Context(), plan)
		sum.Add(&part.Coverage)
		for name, find := range part.Finds {
			require.True(t, plan.Shard.Owns(find.Run))
			require.False(t, find.Less(whole.Finds[name].Rank))
		}
	}
	require.Equal(t, whole.Coverage, sum)
}

func TestAFindIsCutAtItsBreak(t *testing.T) {
	for name, find := range Run(t.Context(), paperPlan(20)).Finds {
		world, err := lockstep.Run(t.Context(), find.Schedule, lockstep.Sides{}, nil)
		require.NoError(t, err)
		require.Len(t, find.Schedule.Steps, world.Broke(name).Step)
		require.Equal(t, world.Broke(name).Detail, find.Detail)
	}
}

func TestRanksPreferNoFaultsThenShortThenEarly(t *testing.T) {
	ranks := []Rank{{false, 5, 8}, {false, 5, 9}, {false, 6, 0}, {true, 1, 0}}
	for i, a := range ranks {
		for j, b := range ranks {
			require.Equal(t, i < j, a.Less(b), "%v and %v", a, b)
		}
	}
}

func TestEnoughAndTheContextEndACampaign(t *testing.T) {
	plan := paperPlan(1 << 30)
	plan.Workers, plan.Enough = 4, func(tally *Tally) bool { return tally.Schedules == 5 }
	require.Equal(t, Run(t.Context(), paperPlan(5)), Run(t.Context(), plan))

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.Zero(t, Run(ctx, plan).Schedules)
}

func TestTheEstimatingRulesMeetNoFaultsAtFirst(t *testing.T) {
	paper, quorum := paperPlan(0), Plan{Rules: traces.Preset(traces.Quorum)}
	require.Equal(t, []bool{false, false, true, true}, []bool{paper.faults(198), paper.faults(200), paper.faults(201), quorum.faults(0)})
}

func TestTheDefaultMixHasMiddlingClustersOftenAndLargeOnesSometimes(t *testing.T) {
	const runs = 500
	middling, large := 0, 0
	for nodes, count := range Run(t.Context(), Plan{Rules: traces.Preset(traces.Quorum), Seed: 1, Runs: runs}).Sizes {
		if nodes >= 63 {
			large += count
		} else if nodes >= 5 {
			middling += count
		}
	}
	require.Greater(t, middling, runs/5)
	require.Positive(t, large)
	require.Less(t, large, runs/20)
}

type stopped struct{}

func (stopped) Step(traces.Input) (traces.State, traces.Output, error) {
	return traces.State{}, traces.Output{}, lockstep.ErrAbandoned
}

func TestAnAbandonedRunIsNotCounted(t *testing.T) {
	var workers atomic.Int32
	plan := paperPlan(10)
	plan.Workers, plan.SidesOfWorker = 3, func() lockstep.Sides {
		workers.Add(1)
		return lockstep.Sides{Impl: func(model.Node) lockstep.Machine { return stopped{} }}
	}
	require.Equal(t, NewTally(), Run(t.Context(), plan))
	require.EqualValues(t, 3, workers.Load())
}

func TestTheFingerprintFollowsTheAttacks(t *testing.T) {
	plan, more, other := paperPlan(1), paperPlan(2), paperPlan(1)
	other.Seed++
	require.Equal(t, plan.Fingerprint(), more.Fingerprint())
	require.NotEqual(t, plan.Fingerprint(), other.Fingerprint())
}
