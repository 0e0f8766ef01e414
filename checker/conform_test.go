package checker

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
)

// The golden traces come from real clusters, in each of which node 2 was killed and started again.
func TestGoldenTracesConform(t *testing.T) {
	for rules, want := range map[string]struct {
		events int
		height uint64
	}{"quorum": {199, 6}, "repaired": {300, 3}} {
		report, err := Conform(t.Context(), ConformOptions{Paths: []string{"../traces/golden/" + rules}})
		require.NoError(t, err)
		require.Equal(t, verdict.Result{Verdict: verdict.Holds}, report.Result)
		require.Equal(t, rules, report.Rules)
		require.Equal(t, want.events, report.Events)
		require.Equal(t, want.height, report.Height)
		require.Equal(t, 1, report.Nodes[2].Restarts)
	}
}

func TestGoldenHistoryHasAStaleRead(t *testing.T) {
	report, err := Linearize(t.Context(), LinearizeOptions{File: "../traces/golden/stale-read.history.json"})
	require.NoError(t, err)
	require.Equal(t, verdict.Violated, report.Verdict)
	require.Contains(t, report.Violations[0].Detail, "the read is stale")
}
