package checker

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/becp/becp/checker/internal/conform"
	"github.com/becp/becp/checker/internal/viewer"
	"github.com/becp/becp/internal/textfile"
)

// ConformOptions says which traces to check, and how.
type ConformOptions struct {
	// Paths are the traces of one cluster: files, and folders to search for *.jsonl and *.jsonl.gz.
	Paths []string
	// ClaimedOnly leaves out the invariants that the traces' rules do not claim.
	ClaimedOnly bool
	// HTML, if set, is where to write a page that shows the run step by step.
	HTML string
	// Progress, if set, is told now and then how many events have been checked.
	Progress func(events int)
	// Properties, if set, are judged too, in one order of the steps that respects cause.
	// Every node's ledger is then kept in memory.
	Properties *Properties
}

// The parts of Conform's outcome.
type (
	// ConformReport is the outcome of checking one cluster's traces.
	ConformReport = conform.Report
	// TraceSummary is what was checked of one node's trace.
	TraceSummary = conform.NodeSummary
	// Divergence is the line at which a node left the model.
	Divergence = conform.Divergence
)

// Conform replays recorded traces on the model, matches receipts to sends, and checks the invariants
// across the nodes. An error is a file that is no trace, or traces of different clusters.
func Conform(ctx context.Context, options ConformOptions) (*ConformReport, error) {
	if err := options.Properties.validate(); err != nil {
		return nil, err
	}
	paths, err := findTraces(options.Paths)
	if err != nil {
		return nil, err
	}
	film, err := viewer.NewFilm(options.HTML)
	if err != nil {
		return nil, err
	}
	var sources []conform.Source
	for _, path := range paths {
		f, err := os.Open(path)
		if err != nil {
			return nil, err
		}
		defer f.Close()
		sources = append(sources, conform.Source{Name: path, Reader: f})
	}
	settings := conform.Options{ClaimedOnly: options.ClaimedOnly, Progress: options.Progress}
	if film != nil {
		settings.Watch = film.WatchTrace
	}
	own := watchTraces(options.Properties, &settings)
	report, err := conform.Check(ctx, sources, settings)
	if err != nil {
		return nil, err
	}
	command := "becp conform"
	for _, path := range options.Paths {
		command += " " + textfile.ShellWord(path)
	}
	for i := range report.Violations {
		report.Violations[i].Replay = command
	}
	own.addTo(report)
	report.HTML = options.HTML
	run := viewer.Run{Title: strings.Join(options.Paths, " "), Rules: conform.RulesOf(report), Members: report.Members, Result: report.Result}
	for _, n := range report.Nodes {
		run.Members = max(run.Members, int(n.Node)+1)
	}
	return report, film.Save(run)
}

// findTraces lists each file once. It passes over hidden files and folders, such as an editor's or an archiver's.
func findTraces(roots []string) ([]string, error) {
	var paths []string
	seen := map[string]bool{}
	add := func(path string) error {
		absolute, err := filepath.Abs(path)
		if !seen[absolute] {
			seen[absolute], paths = true, append(paths, path)
		}
		return err
	}
	for _, root := range roots {
		info, err := os.Stat(root)
		if err == nil && !info.IsDir() {
			err = add(root)
		} else if err == nil {
			// The separator makes the walk enter a folder that is named through a link.
			root += string(filepath.Separator)
			err = filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
				switch {
				case err != nil || path == root:
					return err
				case entry.IsDir() && strings.HasPrefix(entry.Name(), "."):
					return fs.SkipDir
				case !entry.IsDir() && isTraceName(entry.Name()):
					return add(path)
				}
				return nil
			})
		}
		if err != nil {
			return nil, err
		}
	}
	return paths, nil
}

func isTraceName(name string) bool {
	return !strings.HasPrefix(name, ".") && strings.HasSuffix(strings.TrimSuffix(strings.ToLower(name), ".gz"), ".jsonl")
}
