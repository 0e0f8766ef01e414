package main

import (
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var update = flag.Bool("update", false, "write docs/reference/commands.md anew")

const checkout = "../.."

const referenceIntroduction = `# Commands

<!-- Generated from the help texts by: go test ./cmd/becp -run CommandReference -update -->

'becp COMMAND --help' adds a description and examples. Results go to standard output, as a table or, with '--json', as one object.
Progress goes to standard error, and only on a terminal. 'NO_COLOR' is honoured. Files go under 'becp-out/' unless a flag names a place.
The same seed and bounds give the same result for any number of workers. Ctrl-C reports what was found so far.

| Exit | 'verdict' | Meaning |
|---|---|---|
| 0 | 'holds' | everything checked holds |
| 1 | 'violated' | an invariant broke, or the implementation left the model |
| 2 | | bad usage or input; the message names the file, the line and the cause |
| 3 | 'inconclusive' | a limit or an interrupt ended the check early, or nothing was checked; never a pass |

In JSON, 'violations' is always an array, with the 'invariant', 'steps' and 'file' of each, and any 'story' and 'replay' command.
`

// listFlags lists a command's flags. One that an earlier command has with the same meaning is only named.
func listFlags(page *strings.Builder, cmd *cobra.Command, told map[string]bool) {
	if !cmd.IsAvailableCommand() {
		return
	}
	fmt.Fprintf(page, "\n### %s\n\n%s.", strings.TrimSuffix(cmd.UseLine(), " [flags]"), cmd.Short)
	var repeated, lines []string
	cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
		_, usage := pflag.UnquoteUsage(f)
		if !slices.Contains([]string{"", "0", "0s", "false", "[]", "0/1"}, f.DefValue) {
			usage += " (`" + filepath.ToSlash(f.DefValue) + "`)"
		}
		switch line := fmt.Sprintf("- `--%s` %s\n", f.Name, usage); {
		case f.Hidden:
		case told[line]:
			repeated = append(repeated, "`--"+f.Name+"`")
		default:
			told[line], lines = true, append(lines, line)
		}
	})
	if repeated != nil {
		fmt.Fprintf(page, " As above: %s.", strings.Join(repeated, ", "))
	}
	if page.WriteString("\n"); lines != nil {
		page.WriteString("\n" + strings.Join(lines, ""))
	}
	for _, sub := range cmd.Commands() {
		listFlags(page, sub, told)
	}
}

func TestCommandReferenceIsCurrent(t *testing.T) {
	var page strings.Builder
	page.WriteString(strings.ReplaceAll(referenceIntroduction, "'", "`"))
	root, told := rootCommand(), map[string]bool{}
	for _, group := range root.Groups() {
		fmt.Fprintf(&page, "\n## %s\n", group.ID)
		for _, cmd := range root.Commands() {
			if cmd.GroupID == group.ID {
				listFlags(&page, cmd, told)
			}
		}
	}
	path := filepath.Join(checkout, "docs", "reference", "commands.md")
	if *update {
		require.NoError(t, os.WriteFile(path, []byte(page.String()), 0o644))
	}
	stored, err := os.ReadFile(path)
	require.NoError(t, err)
	require.Equal(t, page.String(), string(stored), "run this test with -update")
}

var (
	markdownLink  = regexp.MustCompile(`\]\(([^):\s]+)\)`)
	heading       = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnAnchor = regexp.MustCompile(`[^\w\- ]`)
)

// brokenLinks lists the links of a page to files or headings that do not exist.
func brokenLinks(path, text string) (broken []string) {
	for _, link := range markdownLink.FindAllStringSubmatch(text, -1) {
		file, anchor, _ := strings.Cut(link[1], "#")
		target := []byte(text)
		_, err := os.Stat(filepath.Join(filepath.Dir(path), file))
		if file != "" && anchor != "" {
			target, err = os.ReadFile(filepath.Join(filepath.Dir(path), file))
		}
		isTarget := func(h [][]byte) bool {
			return strings.ReplaceAll(notInAnAnchor.ReplaceAllString(strings.ToLower(string(h[1])), ""), " ", "-") == anchor
		}
		if err != nil || anchor != "" && !slices.ContainsFunc(heading.FindAllSubmatch(target, -1), isTarget) {
			broken = append(broken, link[1])
		}
	}
	return broken
}

func TestLinksOfTheManualLeadSomewhere(t *testing.T) {
	readme := filepath.Join(checkout, "README.md")
	require.Equal(t, []string{"nowhere.md", "#b"}, brokenLinks(readme, "# A `c`\n[](go.mod) [](nowhere.md) [](#a-c) [](#b)"))
	pages := []string{readme, filepath.Join(checkout, "CONTRIBUTING.md")}
	require.NoError(t, filepath.WalkDir(filepath.Join(checkout, "docs"), func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".md") {
			pages = append(pages, path)
		}
		return err
	}))
	for _, path := range pages {
		text, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Empty(t, brokenLinks(path, string(text)), path)
	}
}
