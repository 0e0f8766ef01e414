//go:build full

package checker

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
)

func TestSpecPassesNoNamedConfigurationThatNeedsTLC(t *testing.T) {
	r, err := Spec(t.Context(), SpecOptions{Configs: []string{"quorum-pipeline", "quorum-progress"}, Checker: TLAChecker})
	require.NoError(t, err)
	require.Len(t, r.Configs, 2, r.Reason)
	assert.Equal(t, verdict.Holds, r.Configs[0].Verdict)
	assert.Equal(t, "whole graph", r.Configs[0].Compared)
	assert.Equal(t, verdict.Inconclusive, r.Verdict)
	assert.Equal(t, []string{"quorum-progress: Progress"}, r.NotChecked)
	assert.Equal(t, "quorum-progress: only TLC can check it", r.Reason)
}
