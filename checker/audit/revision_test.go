//go:build full

package audit_test

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/audit"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// checkout is a git repository with a copy of these sources.
type checkout struct {
	*testing.T
	dir string
}

func newCheckout(t *testing.T) checkout {
	c := checkout{t, t.TempDir()}
	for _, top := range []string{"spec", "model", "impl", "checker", "traces", "cmd", "internal"} {
		require.NoError(t, os.CopyFS(filepath.Join(c.dir, top), os.DirFS(filepath.Join("..", "..", top))))
	}
	for _, file := range []string{"go.mod", "go.sum"} {
		text, err := os.ReadFile(filepath.Join("..", "..", file))
		require.NoError(t, err)
		c.write(file, string(text))
	}
	c.git("init")
	c.commit()
	return c
}

func (c checkout) git(args ...string) {
	cmd := exec.Command("git", append([]string{"-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "maintenance.auto=false"}, args...)...)
	cmd.Dir, cmd.Env = c.dir, append(os.Environ(), "GIT_CONFIG_GLOBAL="+os.DevNull)
	out, err := cmd.CombinedOutput()
	require.NoError(c, err, "%s", out)
}

func (c checkout) commit() {
	c.git("add", ".")
	c.git("commit", "-m", "Change something")
}

func (c checkout) write(file, text string) {
	require.NoError(c, os.WriteFile(filepath.Join(c.dir, file), []byte(text), 0o600))
}

func (c checkout) replace(file, old, with string) {
	text, err := os.ReadFile(filepath.Join(c.dir, file))
	require.NoError(c, err)
	require.Contains(c, string(text), old)
	c.write(file, strings.Replace(string(text), old, with, 1))
}

// snapshot has the time of each file and folder, those in .git too.
func (c checkout) snapshot() map[string]int64 {
	times := map[string]int64{}
	require.NoError(c, filepath.Walk(c.dir, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			times[path] = info.ModTime().UnixNano()
		}
		return err
	}))
	return times
}

func (c checkout) audit(base, head string, noSpec bool) *audit.Report {
	before := c.snapshot()
	report, err := audit.Run(c.Context(), audit.Options{
		Base: base, Head: head, Dir: c.dir, Rules: []string{"quorum"}, Runs: 40, SimNodes: 8, SimSeeds: 2, NoSpec: noSpec, Out: c.TempDir(),
	})
	require.NoError(c, err)
	require.Equal(c, before, c.snapshot(), "the checkout was touched")
	return report
}

func TestAFaultyRevisionIsCaughtAndItsUncommittedRepairPasses(t *testing.T) {
	c := newCheckout(t)
	c.replace("impl/core/slots.go", "top.round + 1", "top.round + 2")
	c.commit()

	faulty := c.audit("HEAD~1", ":/Change some", true)
	require.Equal(t, verdict.Violated, faulty.Verdict)
	require.Equal(t, []traces.Invariant{traces.Conformance}, faulty.Broken)
	require.Contains(t, faulty.Violations[0].Detail, "round")
	// The working tree is mended first, since the printed command must run the commit's code.
	c.replace("impl/core/slots.go", "top.round + 2", "top.round + raise")
	c.write("impl/core/untracked.go", "package core\n\nconst raise = 1\n")
	out, err := exec.Command("sh", "-c", faulty.Violations[0].Replay).CombinedOutput()
	require.Error(t, err)
	require.Contains(t, string(out), "conformance broke")

	repaired := c.audit("HEAD", "", false)
	require.Equal(t, verdict.Result{Verdict: verdict.Holds}, repaired.Result)
	require.Equal(t, []traces.Invariant{traces.Conformance}, repaired.Fixed)
	require.Empty(t, repaired.NotChecked, "make test installs the TLA+ checker")
}
