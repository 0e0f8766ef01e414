package checker

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func TestQuickExploreTellsTheRuleSetsApart(t *testing.T) {
	loose := traces.Preset(traces.Quorum)
	loose.AgreementQuorum = traces.One / 4
	for _, c := range []struct {
		rules  traces.Rules
		broken []traces.Invariant
	}{
		{traces.Preset(traces.Paper), []traces.Invariant{traces.PrefChain}},
		{traces.Preset(traces.Repaired), nil},
		{traces.Preset(traces.Quorum), nil},
		{loose, []traces.Invariant{traces.AgreementOnChain, traces.Progress}},
	} {
		r, err := QuickExplore(t.Context(), c.rules, t.TempDir())
		require.NoError(t, err)
		var broken []traces.Invariant
		for _, v := range r.Violations {
			broken = append(broken, v.Invariant)
			assert.FileExists(t, v.File)
		}
		assert.Equal(t, c.broken, broken, "%v", c.rules)
		assert.Empty(t, r.Reason)
		assert.Contains(t, r.Bounds, "3 nodes")
	}
}

func TestExploreDoesNotPassWhatItCannotJudge(t *testing.T) {
	r, err := Explore(t.Context(), ExploreOptions{Config: "quorum-progress"})
	require.NoError(t, err)
	assert.Equal(t, verdict.Inconclusive, r.Verdict)
	assert.Equal(t, []string{"Progress"}, r.Unchecked)
}
