package shrink

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// heard is reached once a node has received a push and its sender the answer.
func heard(_ *lockstep.World, steps []traces.Step) int {
	for i, step := range steps {
		back := func(s traces.Step) bool { return s.Kind == step.Kind && s.Node == step.Peer && s.Peer == step.Node }
		if step.Kind == traces.StepDeliver && slices.ContainsFunc(steps[:i], back) {
			return i + 1
		}
	}
	return 0
}

func attack(base traces.Base, run int) (*traces.Schedule, *lockstep.World) {
	plan := campaign.Plan{Rules: traces.Preset(base), Seed: 1}
	return plan.Attack(run)
}

func TestAnyGoalShrinksToItsStepsAndNodes(t *testing.T) {
	shrunk := 0
	for run := range 12 {
		s, w := attack(traces.Quorum, run)
		if heard(w, s.Steps) == 0 {
			continue
		}
		short := Until(t.Context(), s, lockstep.Sides{}, heard)
		// A copy of a copy cannot be delivered without the first, so those may stay.
		needed := slices.DeleteFunc(slices.Clone(short.Steps), func(s traces.Step) bool { return s.Kind == traces.StepDuplicate })
		require.LessOrEqual(t, len(needed), 4, "%v", short)
		require.Equal(t, 2, short.Nodes+short.Spares)
		require.Equal(t, len(short.Steps), heard(nil, short.Steps))
		shrunk++
	}
	require.Positive(t, shrunk)
}

func TestNoLineOfAShrunkViolationCanGo(t *testing.T) {
	breaksAt := func(s *traces.Schedule) int {
		w, _ := lockstep.Run(t.Context(), s, lockstep.Sides{}, nil) // a later step may lack its message
		return Breaks(traces.PrefChain)(w, nil)
	}
	shrunk := 0
	for run := 0; run < 200 && shrunk < 3; run++ {
		s, w := attack(traces.Paper, run)
		if w.Broke(traces.PrefChain) == nil {
			continue
		}
		short := Violation(t.Context(), s, traces.PrefChain, lockstep.Sides{})
		require.Equal(t, len(short.Steps), breaksAt(short))
		for i := range short.Steps {
			less := *short
			less.Steps = slices.Delete(slices.Clone(short.Steps), i, i+1)
			require.Zero(t, breaksAt(&less), "line %d of %v", i+1, short)
		}
		shrunk++
	}
	require.Equal(t, 3, shrunk)
}

func TestAScheduleStaysIfItMissesTheGoalOrTimeIsUp(t *testing.T) {
	s, _ := attack(traces.Quorum, 0)
	require.Same(t, s, Violation(t.Context(), s, traces.AgreementOnChain, lockstep.Sides{}))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.Same(t, s, Until(ctx, s, lockstep.Sides{}, func(*lockstep.World, []traces.Step) int { return 1 }))
}

func TestALargeClusterShrinksToTheNodesThatMatter(t *testing.T) {
	s := &traces.Schedule{Rules: traces.Preset(traces.Quorum), Nodes: 70, Steps: []traces.Step{
		{Kind: traces.StepTick, Node: 69, Peer: 30}, {Kind: traces.StepDeliver, Node: 69, Peer: 30}, {Kind: traces.StepDeliver, Node: 30, Peer: 69},
	}}
	require.Equal(t, 2, Until(t.Context(), s, lockstep.Sides{}, heard).Nodes)
}
