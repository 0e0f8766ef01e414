// Mutants measures the checkers. It applies each fault of a catalogue through
// go build -overlay, and reports which check caught it and how soon.
// docs/results/mutants.md has the method and the results.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"
)

func main() {
	timeout := flag.Duration("timeout", 5*time.Minute, "the longest that one check may run; running out is never a catch")
	flag.Usage = func() {
		fmt.Fprintf(os.Stderr, "Usage: go run ./checker/mutants [-timeout D] [AREA | AREA/NAME]...\nThe areas are %s.\n", strings.Join(areas, ", "))
		flag.PrintDefaults()
	}
	flag.Parse()
	if err := runCatalogue(flag.Args(), *timeout); err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
}

func runCatalogue(names []string, timeout time.Duration) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	mutants, err := loadCatalogue()
	if err != nil {
		return err
	}
	if mutants, err = choose(mutants, names); err != nil {
		return err
	}
	root, err := command(ctx, "", os.TempDir(), "go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		return fmt.Errorf("finding the top of the module: %w", err)
	}
	l := lab{root: strings.TrimSpace(string(root)), ladder: ladder, timeout: timeout}
	if err = l.runAll(ctx, mutants, os.Stdout, os.Stderr); ctx.Err() != nil {
		return errors.New("interrupted")
	}
	return err
}

func (l *lab) runAll(ctx context.Context, mutants []mutant, table, log io.Writer) error {
	if err := l.control(ctx, mutants, log); err != nil {
		return err
	}
	results := l.measure(ctx, mutants, log)
	if err := ctx.Err(); err != nil {
		return err
	}
	return report(table, results)
}
