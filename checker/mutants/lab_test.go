//go:build full

package main

import (
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
)

// toyLab has a module whose one test looks at a constant.
func toyLab(t *testing.T, source string) *lab {
	root, err := filepath.EvalSymlinks(t.TempDir())
	require.NoError(t, err)
	require.NoError(t, os.CopyFS(root, fstest.MapFS{
		"go.mod":     {Data: []byte("module toy\n")},
		"toy/toy.go": {Data: []byte(source)},
		"toy/toy_test.go": {Data: []byte(`package toy
import ("testing"; "time")
func TestTwo(t *testing.T) { if time.Sleep(delay); two != 2 { t.Fail() } }`)},
	}))
	return &lab{root: root, ladder: []check{testsOf("toy")}, timeout: time.Minute}
}

func toyMutant(name, find, replace string) mutant {
	return mutant{Name: "toy/" + name, Edits: []edit{{"toy/toy.go", find, replace}}}
}

const toy = "package toy\nconst two, delay = 2, 0 // note\n"

func TestMutantsReachTheBuildAndNotTheTree(t *testing.T) {
	l := toyLab(t, toy)
	var table strings.Builder
	err := l.runAll(t.Context(), []mutant{
		toyMutant("wrong", "2", "3"), toyMutant("harmless", "note", "remark"),
		toyMutant("garbled", "const", "cosnt"), toyMutant("stale", "three", "four"),
	}, &table, io.Discard)
	assert.EqualError(t, err, "not caught: toy/harmless (survived), toy/garbled (error), toy/stale (error)")
	assert.Contains(t, table.String(), "go test ./toy: `TestTwo`")
	assert.Contains(t, table.String(), "1 of 4 mutants were caught")

	after, err := os.ReadFile(filepath.Join(l.root, "toy", "toy.go"))
	require.NoError(t, err)
	assert.Equal(t, toy, string(after))
}

func TestACheckThatFailsAnywayCatchesNothing(t *testing.T) {
	l := toyLab(t, strings.Replace(toy, "2", "3", 1))
	err := l.runAll(t.Context(), []mutant{toyMutant("harmless", "note", "remark")}, io.Discard, io.Discard)
	assert.ErrorContains(t, err, "with no mutant, go test ./toy: TestTwo violated")
}

func TestRunningOutOfTimeIsNoCatch(t *testing.T) {
	l, slow := toyLab(t, toy), toyMutant("slow", "2, 0", "3, 60e9")
	l.timeout = 100 * time.Millisecond
	attempts, err := l.try(t.Context(), &slow, l.ladder)
	require.NoError(t, err)
	assert.Equal(t, verdict.Inconclusive, attempts[0].Verdict)
}
