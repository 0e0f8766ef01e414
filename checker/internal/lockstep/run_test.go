package lockstep

import (
	"context"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

func TestAnInterruptCutsAHealShortWithoutBlame(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	s := &traces.Schedule{Rules: traces.Preset(traces.Quorum), Nodes: 50, Steps: []traces.Step{{Kind: traces.StepHeal}}}
	w, err := Run(ctx, s, Sides{}, func(*Event) { cancel() })
	require.ErrorIs(t, err, context.Canceled)
	require.Empty(t, w.Breaks)
	require.Less(t, w.Coverage.Steps, int64(4*s.Nodes))
}

func TestWhatIsInFlightIsBounded(t *testing.T) {
	for proposals, want := range map[int]string{0: "limit of 200000 messages", 64: "limit of 10000000 blocks"} {
		steps := append(make([]traces.Step, proposals), traces.Step{Kind: traces.StepTick, Peer: 1})
		steps = append(steps, slices.Repeat([]traces.Step{{Kind: traces.StepDuplicate, Peer: 1}}, maxInFlight)...)
		_, err := Run(t.Context(), &traces.Schedule{Rules: traces.Preset(traces.Paper), Nodes: 2, Steps: steps}, Sides{}, nil)
		require.ErrorContains(t, err, want)
	}
}
