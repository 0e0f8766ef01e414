package audit

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

// toyCheckout has two commits of a becp that knows no command. The first is tagged old, and does not build.
func toyCheckout(t *testing.T) (dir string, git func(args ...string) string) {
	dir = t.TempDir()
	git = func(args ...string) string {
		cmd := exec.Command("git", append([]string{"-c", "user.name=test", "-c", "user.email=test@example.invalid"}, args...)...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "GIT_CONFIG_GLOBAL="+os.DevNull)
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		return strings.TrimSpace(string(out))
	}
	require.NoError(t, os.MkdirAll(filepath.Join(dir, "cmd", "becp"), 0o700))
	require.NoError(t, os.WriteFile(filepath.Join(dir, "go.mod"), []byte("module toy\n"), 0o600))
	git("init")
	for _, body := range []string{"missing()", `println("becp: unknown command")`} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, "cmd", "becp", "main.go"), []byte("package main\nfunc main() { "+body+" }\n"), 0o600))
		git("add", ".")
		git("commit", "-m", body)
	}
	git("tag", "old", "HEAD~1")
	return dir, git
}

func TestWhatTheSidesStandFor(t *testing.T) {
	dir, git := toyCheckout(t)
	old, last := "commit "+git("rev-parse", "old")[:12], "commit "+git("rev-parse", "HEAD")[:12]
	file := side(t, traces.Repaired, "a-key-of-the-future = 1")
	for _, c := range []struct {
		options Options
		code    Pair[string]
		rules   []Pair[string]
	}{
		{Options{Base: "Paper", Head: file}, Pair[string]{runningBinary, runningBinary}, []Pair[string]{{"paper", file}}},
		{Options{Base: "old"}, Pair[string]{old, workingTree}, []Pair[string]{{"paper", "paper"}, {"repaired", "repaired"}, {"quorum", "quorum"}}},
		{Options{Base: "old", Head: "HEAD", Rules: []string{file}}, Pair[string]{old, last}, []Pair[string]{{file, file}}},
		{Options{Base: "repaired"}, Pair[string]{last, workingTree}, []Pair[string]{{"repaired", "repaired"}}},
		{Options{Base: file, Head: "old"}, Pair[string]{last, old}, []Pair[string]{{file, file}}},
		{Options{Base: "HEAD~1", Head: file}, Pair[string]{old, workingTree}, []Pair[string]{{"repaired", file}}},
		{Options{Base: "HEAD~1", Head: file, Rules: []string{"paper"}}, Pair[string]{old, workingTree}, []Pair[string]{{"paper", file}}},
	} {
		c.options.Dir = filepath.Join(dir, "cmd")
		p, err := newPlan(t.Context(), &c.options)
		require.NoError(t, err)
		require.Equal(t, c.code, Pair[string]{p.base.Code, p.head.Code}, c.options)
		var rules []Pair[string]
		for _, pair := range p.pairs {
			rules = append(rules, Pair[string]{pair.Base.Name, pair.Head.Name})
		}
		require.Equal(t, c.rules, rules, c.options)
	}
}

func TestBadSidesAreRefusedByName(t *testing.T) {
	dir, git := toyCheckout(t)
	for want, options := range map[string]Options{
		`"repared" \(did you mean "repaired"\?\).* or a git revision`:  {Base: "repared", Dir: dir},
		`"--all";.* or a git revision`:                                 {Base: "HEAD", Head: "--all", Dir: dir},
		`a revision needs a git checkout`:                              {Base: "HEAD", Dir: t.TempDir()},
		`give a rule set or a rules file as the head`:                  {Base: "quorum", Dir: t.TempDir()},
		`no revision for --rules`:                                      {Base: "paper", Head: "quorum", Rules: []string{"paper"}},
		`rules.toml:2: unknown key "pssi"`:                             {Base: "paper", Head: side(t, traces.Paper, "pssi = 1")},
		`sim-seeds must be from 2 to the limit of 1000, not 1001`:      {Base: "paper", Head: "paper", SimSeeds: 1001},
		`(?s)old \(commit \w+\) does not build:.*main.go:2.*: missing`: {Base: "HEAD", Head: "old", Dir: dir},
		`the working tree: it is older than becp audit`:                {Base: "HEAD", Dir: dir},
	} {
		_, err := Run(t.Context(), options)
		require.Error(t, err, want)
		require.Regexp(t, want, err.Error())
	}
	require.Empty(t, git("status", "--porcelain", "--ignored"))
}
