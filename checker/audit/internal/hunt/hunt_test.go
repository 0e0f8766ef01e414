package hunt

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// forgetful loses its locks on a restart, but only in a cluster too large for any exhaustive search.
func forgetful(n model.Node, before traces.State, in traces.Input, l traces.Ledger) (traces.State, traces.Output) {
	after, out := n.Step(before, in, l)
	if in.Kind == traces.Restart && n.Members == 6 {
		after.Slots = slices.Clone(after.Slots)
		for i := range after.Slots {
			after.Slots[i].Lock = 0
		}
	}
	return after, out
}

type machine struct {
	node   model.Node
	state  traces.State
	ledger traces.Chain
}

func (m *machine) Step(in traces.Input) (_ traces.State, out traces.Output, _ error) {
	m.state, out = forgetful(m.node, m.state, in, m.ledger)
	m.ledger.Record(out.Confirmed...)
	return m.state, out, nil
}

func TestAForkIsFoundAtTheSizeThatHasOneAndReplays(t *testing.T) {
	build := func(n model.Node) lockstep.Machine { return &machine{node: n, state: n.Init()} }
	plan := Plan{Rules: traces.Preset(traces.Quorum), Steps: 1_000_000, model: forgetful, sides: lockstep.Sides{Model: build, Impl: build}}
	found := Run(t.Context(), plan)
	require.NotNil(t, found.Fork)
	require.Equal(t, 6, found.Fork.Nodes)
	w, err := lockstep.Run(t.Context(), found.Fork, plan.sides, nil)
	require.NoError(t, err)
	require.Equal(t, len(found.Fork.Steps), w.Broke(traces.AgreementOnChain).Step)
}

func TestTheResultIsTheSameForAnyNumberOfWorkers(t *testing.T) {
	plan := Plan{Rules: traces.Preset(traces.Quorum), Steps: 1, Workers: 1}
	plan.Rules.PropagationQuorum, plan.Rules.AgreementQuorum = 0, 0
	alone := Run(t.Context(), plan)
	require.NotNil(t, alone.Fork)
	plan.Workers = 5
	require.Equal(t, alone, Run(t.Context(), plan))
}

func TestTheRightModelNeitherForksNorLeavesTheProof(t *testing.T) {
	h := newHunter(&Plan{Rules: traces.Preset(traces.Quorum), model: lockstep.StepModel}, 5)
	h.hunt(t.Context(), turn)
	require.Nil(t, h.fork)
	require.False(t, h.departed)
	require.NotEmpty(t, h.archive.shelves[0][3*stages], "two rivals must have come far")
}

func TestAHuntStartsWhereAScheduleEnds(t *testing.T) {
	followed := 0
	for run := range 60 {
		plan := campaign.Plan{Rules: traces.Preset(traces.Quorum), Nodes: 3, Sides: lockstep.Sides{NoChanges: true, NoAbstain: true}}
		plan.Rules.FreshPull = run%2 == 0
		s, _ := plan.Attack(run)
		s.Steps = s.Steps[:min(len(s.Steps)-1, 40)]
		w, err := lockstep.Run(t.Context(), s, lockstep.Sides{}, nil)
		require.NoError(t, err)
		c := cluster{Plan: &Plan{Rules: plan.Rules, model: lockstep.StepModel}, nodes: 3}
		r := c.start()
		for _, m := range c.movesOf(s) {
			c.take(r, m, nil)
		}
		for id, v := range r.now {
			want := w.State(traces.NodeID(id))
			require.Equal(t, []any{want.Tip.Height, want.Pref.Proposer, len(want.Slots)}, []any{v.state.Tip.Height, v.state.Pref.Proposer, len(v.state.Slots)}, "%v", s)
			followed += int(want.Tip.Height)
		}
	}
	require.Positive(t, followed)
}

func TestHintedSizesAreBoundedAndAnInterruptEndsTheHunt(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	found := Run(ctx, Plan{Rules: traces.Preset(traces.Quorum), Steps: 1 << 60, Sizes: []int{0, 1, 6, 20, 20, MaxNodes + 1}})
	require.Equal(t, &Result{Sizes: append(slices.Clone(usualSizes), 20)}, found)
}
