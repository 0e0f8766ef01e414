//go:build unix

package checker

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
)

// onlyTools leaves nothing on the PATH but the given shell scripts.
func onlyTools(t *testing.T, scripts map[string]string) {
	dir := t.TempDir()
	for name, script := range scripts {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte("#!/bin/sh\n"+script), 0o700))
	}
	t.Setenv("PATH", dir)
	t.Setenv("TLA2TOOLS_JAR", "")
}

func TestSpecSaysWhatToInstall(t *testing.T) {
	onlyTools(t, nil)
	r, err := Spec(t.Context(), SpecOptions{})
	require.NoError(t, err)
	assert.Equal(t, verdict.Inconclusive, r.Verdict)
	assert.Contains(t, r.Reason, "npm install --global tla-checker@0.9.0")
	assert.Contains(t, r.Reason, "TLA2TOOLS_JAR")

	t.Setenv("TLA2TOOLS_JAR", "no-such.jar")
	_, err = Spec(t.Context(), SpecOptions{})
	assert.ErrorContains(t, err, `TLA2TOOLS_JAR is "no-such.jar", which is not a file`)
}

func TestSpecHoldsTLCsCountsAgainstTheModel(t *testing.T) {
	const says = "printf '@!@!@STARTMSG %s:0 @!@!@\\n%s\\n@!@!@ENDMSG\\n'\n"
	for states, want := range map[int]verdict.Verdict{378160: verdict.Holds, 378161: verdict.Violated} {
		onlyTools(t, map[string]string{"tlc": fmt.Sprintf(says+says, "2193", "Completed.",
			"2199", fmt.Sprintf("1622421 states generated, %d distinct states found", states))})
		r, err := Spec(t.Context(), SpecOptions{Configs: []string{"bench"}, Out: t.TempDir()})
		require.NoError(t, err)
		assert.Equal(t, TLC, r.Checker)
		assert.Equal(t, want, r.Verdict, r.Reason)
	}
}

func TestACheckerThatDiesIsNoPass(t *testing.T) {
	onlyTools(t, map[string]string{"tlc": "echo out of memory; exit 1"})
	r, err := Spec(t.Context(), SpecOptions{Configs: []string{"quorum-pipeline"}})
	require.NoError(t, err)
	assert.Equal(t, verdict.Inconclusive, r.Verdict)
	assert.Contains(t, r.Reason, "out of memory")
}
