package checker

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func TestABreakElsewhereDoesNotMakeUntestedLedgersChecked(t *testing.T) {
	r, err := Explore(t.Context(), ExploreOptions{
		Rules: traces.Preset(traces.Paper), Bounds: ExploreBounds{Nodes: 2, Blocks: 4, Heights: 2, Ticks: 1}, Out: t.TempDir(),
	})
	require.NoError(t, err)
	assert.Equal(t, verdict.Violated, r.Verdict)
	assert.Equal(t, []traces.Invariant{traces.PrefChain, traces.Validity, traces.MassConserved}, r.Checked)
}

func TestExploreDoesNotPassWhatItCannotJudge(t *testing.T) {
	r, err := Explore(t.Context(), ExploreOptions{Config: "quorum-progress"})
	require.NoError(t, err)
	assert.Equal(t, verdict.Inconclusive, r.Verdict)
	assert.Equal(t, []string{"Progress"}, r.Unchecked)
}
