package explore

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

var smallQuorum = Bounds{Nodes: 2, Blocks: 2, Heights: 1, Rounds: 1, InFlight: 2, Loss: true, Duplicates: 1, Restarts: 1}

func TestTheCoverTakesEveryTransition(t *testing.T) {
	g := wholeGraph(t, problem(traces.Quorum, smallQuorum))
	taken := map[Arc]bool{}
	for path := range g.Cover() {
		at := 0
		for _, arc := range path {
			require.Equal(t, at, arc.From)
			at, taken[arc] = arc.To, true
		}
	}
	assert.Equal(t, g.Transitions(), len(taken))
}

func TestTheCoverCatchesAFaultyCore(t *testing.T) {
	g := wholeGraph(t, problem(traces.Quorum, smallQuorum))
	c, err := g.RunCover(t.Context(), lockstep.Sides{Impl: fault(forgetsLocksOnRestart).machine})
	require.NoError(t, err)
	require.NotNil(t, c.Failed)
	assert.Equal(t, traces.StepRestart, c.Failed.Steps[len(c.Failed.Steps)-1].Kind)
}
