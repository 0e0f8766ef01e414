//go:build full

package audit

import (
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// patched builds the probe with a patch of testdata laid over these sources, so that Go compiles only what that affects.
func patched(t *testing.T, name string) probe.Build {
	root, err := filepath.Abs(filepath.Join("..", ".."))
	require.NoError(t, err)
	patch := filepath.Join(root, "checker", "audit", "testdata", name+".patch")
	text, err := os.ReadFile(patch)
	require.NoError(t, err)
	dir, replace := t.TempDir(), map[string]string{}
	for _, match := range regexp.MustCompile(`(?m)^--- a/(.*)$`).FindAllStringSubmatch(string(text), -1) {
		original, copied := filepath.Join(root, match[1]), filepath.Join(dir, match[1])
		source, err := os.ReadFile(original)
		require.NoError(t, err)
		require.NoError(t, os.MkdirAll(filepath.Dir(copied), 0o700))
		require.NoError(t, os.WriteFile(copied, source, 0o600))
		replace[original] = copied
	}
	overlay, err := json.Marshal(struct{ Replace map[string]string }{replace})
	require.NoError(t, err)
	require.NoError(t, os.WriteFile(filepath.Join(dir, "overlay.json"), overlay, 0o600))
	process := &probe.Process{Program: filepath.Join(dir, "probe.exe")}
	for _, args := range [][]string{
		{"git", "-C", dir, "init"},
		{"git", "-C", dir, "apply", patch},
		{"go", "build", "-buildvcs=false", "-ldflags=-s -w", "-overlay", filepath.Join(dir, "overlay.json"), "-o", process.Program, "./testdata/probe"},
	} {
		out, err := exec.CommandContext(t.Context(), args[0], args[1:]...).CombinedOutput()
		require.NoError(t, err, "%s", out)
	}
	t.Cleanup(process.Close)
	return process.Ask
}

// Each change is made in the model and the core alike, so lockstep sees nothing.
func TestChangesToTheProtocol(t *testing.T) {
	auditOf := func(t *testing.T, name string, skipped probe.Op) *Report {
		head := patched(t, name)
		return auditWith(t.Context(), t, "quorum", "quorum", Pair[probe.Build]{quick, func(ctx context.Context, request probe.Request) (*probe.Response, error) {
			switch request.Op {
			case probe.Hunt:
				request.Runs = DefaultRuns // it ends at the first fork
			case probe.Spec, skipped:
				return &probe.Response{}, nil
			}
			return head(ctx, request)
		}})
	}
	for _, name := range []string{"unsafe-fast-path", "unsafe-confirm-sweeps-kept-slots"} {
		t.Run(name, func(t *testing.T) {
			r := auditOf(t, name, probe.Explore)
			require.ElementsMatch(t, []traces.Invariant{traces.AgreementOnChain, traces.Refinement}, r.Broken)
			require.Equal(t, verdict.Violated, r.Verdict)
		})
	}
	t.Run("safe-push-two-blocks", func(t *testing.T) {
		r := auditOf(t, "safe-push-two-blocks", "")
		require.Equal(t, verdict.Result{Verdict: verdict.Holds}, r.Result)
		require.Contains(t, r.Text(), "since in this model it matters when a message is sent")
	})
}
