// Mechanical measures a package's own quick tests on mutants that nobody chose. It negates each comparison
// and moves its boundary, drops each clause of && and ||, and swaps each operator on integers.
//
// All mutants of a package are compiled into one test program, and an environment variable turns one on.
// A first run of each test records the mutants that could make a difference in it, and only those meet it.
// docs/results/mutants.md has the results.
package main

import (
	"context"
	_ "embed"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
)

var targets = []target{
	{folder: "model"},
	{folder: "impl/core"},
	{folder: "checker/internal/invariant"},
	{folder: "checker/internal/invariant/refinement"},
	{folder: "impl/internal/ledger"},
	{folder: "impl/internal/api", parts: []string{
		"guard.go", "query.go", "members.go adminOnly", "members.go clientOrAdmin",
		"tx.go keyOf", "tx.go upload", "tx.go readBody", "expresstext.go parseHead",
	}},
}

//go:embed survivors.toml
var survivors []byte

func main() {
	timeout := flag.Duration("timeout", time.Minute, "the longest that one test may run; running out is never a kill")
	flag.Usage = func() {
		fmt.Fprintln(os.Stderr, "Usage, at the top of the module: go run ./checker/mutants/mechanical [-timeout D] [FOLDER]...")
		flag.PrintDefaults()
	}
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	excused, err := readExplained(survivors)
	if err == nil {
		err = (&campaign{root: ".", timeout: *timeout, excused: excused}).run(ctx, choose(flag.Args()), os.Stdout, os.Stderr)
	}
	if stop(); err != nil {
		fmt.Fprintln(os.Stderr, "mechanical:", err)
		os.Exit(1)
	}
}

// choose takes any package of the module, or the usual ones if none is named.
func choose(folders []string) (chosen []target) {
	if len(folders) == 0 {
		return targets
	}
	for _, folder := range folders {
		t := target{folder: filepath.ToSlash(filepath.Clean(folder))}
		if i := slices.IndexFunc(targets, func(usual target) bool { return usual.folder == t.folder }); i >= 0 {
			t = targets[i]
		}
		chosen = append(chosen, t)
	}
	return chosen
}

type campaign struct {
	root    string
	timeout time.Duration
	excused map[string]bool
}

// run prints a Markdown table, and returns an error unless every mutant is killed, endless or explained.
func (c *campaign) run(ctx context.Context, targets []target, table, log io.Writer) error {
	fmt.Fprint(table, "| Package | Mutants | Killed | Endless | Explained | Survived | Undecided |\n|---|---|---|---|---|---|---|\n")
	left := 0
	for _, t := range targets {
		mutants, results, err := c.measure(ctx, t)
		if ctx.Err() != nil {
			return errors.New("interrupted")
		} else if err != nil {
			return fmt.Errorf("%s: %w", t.folder, err)
		}
		counts, faults := score(t.folder, mutants, results, c.excused, log)
		left += faults
		row := fmt.Sprintf("| `%s` | %d |", t.folder, len(mutants))
		for _, o := range outcomes {
			row += fmt.Sprintf(" %d |", counts[o])
		}
		fmt.Fprintln(table, row)
	}
	if left > 0 {
		return fmt.Errorf("%d to look at: kill a survivor with a test, or explain it in survivors.toml", left)
	}
	return nil
}

func (c *campaign) measure(ctx context.Context, t target) ([]mutant, []outcome, error) {
	dir, err := filepath.Abs(filepath.Join(c.root, t.folder))
	if err != nil {
		return nil, nil, err
	}
	scratch, err := os.MkdirTemp("", "becp-mutants-")
	if err != nil {
		return nil, nil, err
	}
	defer os.RemoveAll(scratch)
	s := suite{dir: dir, scratch: scratch, timeout: c.timeout}
	if err := s.build(ctx, t); err != nil {
		return nil, nil, err
	}
	if err := s.control(ctx); err != nil {
		return nil, nil, err
	}
	results := make([]outcome, len(s.mutants))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, m := range s.mutants {
		group.Go(func() error {
			results[i] = s.try(ctx, m)
			return nil
		})
	}
	return s.mutants, results, group.Wait()
}
