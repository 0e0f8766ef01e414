//go:build full && unix

package checker

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

const pythonExample = "../docs/guides/quorum.py"

func python(path string) *Implementation {
	return &Implementation{Command: "python3 " + textfile.ShellWord(path), Timeout: 5 * time.Minute}
}

func TestThePythonExampleFollowsTheModel(t *testing.T) {
	report := fuzz(t, FuzzOptions{Rules: traces.Preset(traces.Quorum), Seed: 1, Runs: 25, Nodes: 3, Impl: python(pythonExample)})
	require.Equal(t, verdict.Holds, report.Verdict, report.Result)
	require.Positive(t, report.Sometimes["round-raised"])

	stored, err := traces.LoadSchedule("../traces/counterexamples/quorum-needs-kept-slot.schedule")
	require.NoError(t, err)
	stored.Rules.PropagationQuorum, stored.Rules.AgreementQuorum = traces.One/10*6, traces.One/10*4
	replayed, err := Replay(t.Context(), stored, ReplayOptions{Impl: python(pythonExample)})
	require.NoError(t, err)
	require.Equal(t, verdict.Holds, replayed.Verdict, replayed.Result)
}

func TestAFaultPlantedInThePythonExampleIsCaught(t *testing.T) {
	const right, wrong = "if locked.lock > 0 and locked.block != top.block:", "if False:"
	source, err := os.ReadFile(pythonExample)
	require.NoError(t, err)
	require.Contains(t, string(source), right)
	planted := filepath.Join(t.TempDir(), "planted.py")
	require.NoError(t, os.WriteFile(planted, []byte(strings.Replace(string(source), right, wrong, 1)), 0o644))

	report := fuzz(t, FuzzOptions{Rules: traces.Preset(traces.Quorum), Seed: 1, Runs: 200, Nodes: 3, Impl: python(planted)})
	require.Len(t, report.Violations, 1)
	v := report.Violations[0]
	require.Contains(t, v.Detail, "left the model")
	require.Contains(t, v.Story[len(v.Story)-1], "raises the round")
	require.Less(t, v.Steps, 15)

	s, err := traces.LoadSchedule(v.File)
	require.NoError(t, err)
	for want, options := range map[verdict.Verdict]ReplayOptions{
		verdict.Violated:     {Impl: python(planted)},
		verdict.Inconclusive: {},
		verdict.Holds:        {Impl: python(pythonExample), Mended: true},
	} {
		replayed, err := Replay(t.Context(), s, options)
		require.NoError(t, err)
		require.Equal(t, want, replayed.Verdict)
	}
}
