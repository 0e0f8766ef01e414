//go:build unix

package checker_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func TestProveIsNoPassWithoutAnAnswer(t *testing.T) {
	fake := func(script string) string {
		path := filepath.Join(t.TempDir(), "z3")
		require.NoError(t, os.WriteFile(path, []byte("#!/bin/sh\n"+script+"\n"), 0o755))
		return path
	}
	quorum := traces.Preset(traces.Quorum)
	for want, options := range map[string]checker.ProveOptions{
		"covers only quorum": {Rules: traces.Preset(traces.Repaired)},
		"apt-get install z3": {Rules: quorum, Solver: "no-such-solver"},
		"gave no answer":     {Rules: quorum, Solver: fake("exit 1")},
		"says nothing of":    {Rules: quorum, Solver: fake("echo unsat")},
		"met the timeout":    {Rules: quorum, Solver: fake("exec sleep 60"), Timeout: time.Nanosecond},
	} {
		report, err := checker.Prove(t.Context(), options)
		require.NoError(t, err)
		require.Equal(t, verdict.Inconclusive, report.Verdict, want)
		require.Contains(t, report.Reason, want)
	}
}
