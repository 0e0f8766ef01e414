//go:build full

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

var (
	fencedBlock = regexp.MustCompile("(?s)```(sh|text)\n(.*?)```")
	mustFail    = regexp.MustCompile(`(?m) +# exits 1$`)
)

// TestTutorial runs the page's commands in one shell. Each must exit as the page says, and print what the page shows after it.
func TestTutorial(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join(checkout, "docs", "learn", "tutorial.md"))
	require.NoError(t, err)
	const between = "-- next block --\n"
	script, shown := "set -e\n", []string{}
	for _, block := range fencedBlock.FindAllStringSubmatch(string(page), -1) {
		if block[1] == "text" {
			shown[len(shown)-1] = strings.TrimSpace(block[2])
			continue
		}
		script += mustFail.ReplaceAllLiteralString(block[2], ` && exit 99 || [ $? = 1 ]`) + "printf -- '" + between + "'\n"
		shown = append(shown, "")
	}

	bin := t.TempDir()
	shell := exec.CommandContext(t.Context(), "bash", "-c", script)
	shell.Dir = checkout
	shell.Env = append(shell.Environ(), "GOBIN="+bin, "TMPDIR="+t.TempDir(), "PATH="+bin+string(os.PathListSeparator)+os.Getenv("PATH"))
	output, err := shell.CombinedOutput()
	require.NoError(t, err, "%s", output)
	printed := strings.Split(string(output), between)
	require.Greater(t, len(shown), 5)
	require.Len(t, printed, len(shown)+1)
	for i, text := range shown {
		require.Contains(t, printed[i], text)
	}
}
