//go:build full

package checker_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func TestQuorumIsProved(t *testing.T) {
	report, err := checker.Prove(t.Context(), checker.ProveOptions{Rules: traces.Preset(traces.Quorum), Timeout: 5 * time.Minute})
	require.NoError(t, err)
	require.Equal(t, verdict.Result{Verdict: verdict.Holds}, report.Result)
	require.Greater(t, len(report.Obligations), 100)
}

// The counting alone is quick to check, and is not the whole statement.
func TestProveCountsQuorumsAndNoticesAnotherStatement(t *testing.T) {
	dir := t.TempDir()
	counting, err := fs.ReadFile(checker.ProofFiles(), "counting.smt2")
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "counting.smt2"), counting, 0o644))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "statement.smt2"), nil, 0o644))
	for _, c := range []struct {
		propagation, agreement traces.Fraction
		committee              int
		want                   verdict.Verdict
	}{
		{traces.One / 4, traces.One / 4 * 3, 0, verdict.Inconclusive},
		{traces.One / 2, traces.One/2 - 1, 0, verdict.Violated},
		{traces.One / 2, traces.One / 5 * 2, 255, verdict.Violated},
		{traces.One / 2, traces.One / 5 * 2, 1, verdict.Inconclusive},
	} {
		rules := traces.Preset(traces.Quorum)
		rules.PropagationQuorum, rules.AgreementQuorum, rules.Committee = c.propagation, c.agreement, c.committee
		report, err := checker.Prove(t.Context(), checker.ProveOptions{Rules: rules, Proof: dir, Timeout: 5 * time.Minute})
		require.NoError(t, err)
		require.Equal(t, c.want, report.Verdict, c)
		require.True(t, report.StatementChanged)
		if c.want == verdict.Violated {
			require.Regexp(t, `There are \d+ seats`, report.Violations[0].Story)
		}
	}
}
