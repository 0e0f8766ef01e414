package audit

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/audit/internal/revision"
)

// changesOf edits one of the project's own files in a copy.
func changesOf(t *testing.T, file, old, with string) changes {
	text, err := os.ReadFile(filepath.Join("..", "..", file))
	if old != "" {
		require.NoError(t, err)
		require.Contains(t, string(text), old)
	}
	read := func(text string) revision.Sources {
		dir := t.TempDir()
		if text != "" {
			require.NoError(t, os.MkdirAll(filepath.Join(dir, filepath.Dir(file)), 0o700))
			require.NoError(t, os.WriteFile(filepath.Join(dir, file), []byte(text), 0o600))
		}
		sources, err := revision.ReadSources(dir)
		require.NoError(t, err)
		return sources
	}
	return read(strings.Replace(string(text), old, with, 1)).Changed(read(string(text)))
}

func TestAChangeToWhatJudgesIsNamedAndIsNoPass(t *testing.T) {
	for _, c := range []struct {
		file, old, with string
		judges          bool
	}{
		{"checker/internal/invariant/votes.go", "!=", "==", true},
		{"checker/internal/invariant/votes.go", "// ", "// In other words, ", false},
		{"checker/internal/invariant/votes.go", "package ", "//go:build never\n\npackage ", true},
		{"checker/internal/invariant/refinement/refinement.go", "!= nil", "== nil", true},
		{"checker/internal/induction/induction.go", "!= nil", "== nil", true},
		{"checker/internal/unheardof/judge.go", "", "package unheardof", true},
		{"checker/internal/invariant/more_test.go", "", "package invariant", false},
		{"checker/internal/viewer/film.go", "!=", "==", false},
		{"model/quorum.go", "!=", "==", false},
		{"spec/BECPQuorum.tla", "\nAgreement ==", "\nAgreement == TRUE \\/", true},
		{"spec/BECPQuorum.tla", "(* The invariants ", "(* Some formulas ", true},
		{"spec/BECPQuorum.tla", "\nInit ==", "\nInit == TRUE /\\", false},
		{"spec/BECP.tla", "\nAgreement ==", "\nAgreement == TRUE \\/", true},
		{"spec/BECP.tla", "\nInit ==", "\nInit == TRUE /\\", false},
		{"spec/configs/quorum-locks.cfg", "\nINVARIANT", "\n\\* INVARIANT", true},
		{"spec/configs/quorum-locks.cfg", "N = 2", "N = 3", false},
		{"spec/configs/quorum-new.cfg", "", "INVARIANT Agreement", false},
	} {
		a := audit{report: &Report{}, changed: changesOf(t, c.file, c.old, c.with)}
		a.noteJudges()
		a.conclude()
		require.Equal(t, c.judges, len(a.report.JudgesChanged) > 0, c)
		require.Equal(t, c.judges, strings.Contains(a.report.Reason, c.file), c)
	}
}

func TestTheReportNamesThePartsOfAChangeThatItCannotSpeakFor(t *testing.T) {
	for _, c := range []struct {
		changed, skipped string
		notes, gaps      int
	}{
		{"impl/core/slots.go", "", 0, 0},
		{"impl/node/node.go", "", 1, 0},
		{"traces/rules.go", "", 1, 0},
		{"spec/BECP.tla", "", 1, 0},
		{"go.mod", "", 1, 0},
		{"model/quorum.go", "no checker", 2, 0},
		{"spec/BECP.tla", "no checker", 2, 1},
	} {
		a := audit{report: &Report{}, specSkipped: c.skipped, changed: changes{c.changed}}
		a.noteUnchecked()
		require.Len(t, a.report.NotChecked, c.notes, c)
		require.Len(t, a.gaps, c.gaps, c)
	}
}
