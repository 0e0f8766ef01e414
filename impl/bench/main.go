// Command bench puts the same load on five becp nodes and on five members of etcd, all on
// loopback with fsync on and default settings, and prints a table in Markdown. It needs Linux
// and etcd. It is a module of its own, so that etcd's client is no dependency of the project.
//
//	go run -C impl/bench .
package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

var (
	program = flag.String("becp", "", "the becp program (default: build ../../cmd/becp)")
	span    = flag.Duration("span", 4*time.Second, "how long each load lasts")
	parts   = flag.String("parts", "becp,etcd,batch,large,trace", "what to measure, of these and long and long-batch, which take ten spans each")
)

func main() {
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func run(ctx context.Context) error {
	root, err := os.MkdirTemp("", "becp-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(root)
	if *program == "" {
		*program = filepath.Join(root, "program")
		if output, err := exec.CommandContext(ctx, "go", "build", "-C", "../..", "-o", *program, "./cmd/becp").CombinedOutput(); err != nil {
			return fmt.Errorf("building becp: %w: %s", err, output)
		}
	}
	ours, theirs := &bench{ctx: ctx, span: *span, figures: map[string]float64{}}, &bench{ctx: ctx, span: *span, figures: map[string]float64{}}
	dir := filepath.Join(root, "cluster")
	onBECP := func(traced bool, work func(*becp) error) func() error {
		return func() error { return withBECP(ctx, *program, dir, traced, work) }
	}
	measures := map[string]func() error{
		"becp":       onBECP(false, func(c *becp) error { return ours.compare(&c.cluster) }),
		"etcd":       func() error { return withEtcd(ctx, dir, theirs.compare) },
		"batch":      onBECP(false, ours.batches),
		"large":      onBECP(false, ours.largeWrites),
		"long":       onBECP(false, ours.longRun),
		"long-batch": onBECP(false, ours.longBatches),
		"trace":      onBECP(true, func(*becp) error { return ours.idleTrace(dir) }),
	}
	chosen := strings.Split(*parts, ",")
	if i := slices.IndexFunc(chosen, func(part string) bool { return measures[part] == nil }); i >= 0 {
		return fmt.Errorf("there is no part %q; see -help", chosen[i])
	}
	for _, part := range chosen {
		if err := measures[part](); err != nil {
			return fmt.Errorf("%s: %w", part, err)
		}
		if err := os.RemoveAll(dir); err != nil {
			return err
		}
	}
	printTable(ours.figures, theirs.figures)
	return nil
}

var rows = []struct{ figure, title, target string }{
	{"median", "Median with one client, ms", "at most 2"},
	{"64-all", "Writes a second, 64 clients over all nodes", "at least 1"},
	{"1000-one", "Writes a second, 1,000 clients at one node", "at least 1.25"},
	{"1000-all", "Writes a second, 1,000 clients over all nodes", "at least 1.25"},
	{"idle", "Idle CPU of each node, %", "at most 1"},
	{"pause", "Longest pause when the busiest node is killed, ms", "at most 0.1"},
	{"one-down", "Median with one node down, ms", ""},
	{"two-down", "Median with two nodes down, ms", ""},
	{"memory", "Peak memory of a node, MB", ""},
	{"batch", "Keyed writes a second, 20 clients with batches of 500", ""},
	{"batch-memory", "Peak memory with those batches, MB", ""},
	{"large-8", "1 MiB writes a second, 8 clients at one node", ""},
	{"large-40", "1 MiB writes a second, 40 clients over all nodes", ""},
	{"large-40-median", "Their median, ms", ""},
	{"large-memory", "Peak memory with 1 MiB writes, MB", ""},
	{"memory-1", "Peak memory after one span of 1,000 clients, MB", ""},
	{"memory-10", "Peak memory after ten spans, MB", ""},
	{"batch-10", "Keyed writes a second over ten spans of batches", ""},
	{"batch-memory-10", "Peak memory after those, MB", ""},
	{"trace", "Trace of an idle node, MB a day", ""},
}

func printTable(ours, theirs map[string]float64) {
	fmt.Println("| | Ours | etcd | Ours ÷ etcd | Target |\n|---|--:|--:|--:|---|")
	for _, row := range rows {
		a, haveOurs := ours[row.figure]
		b, haveTheirs := theirs[row.figure]
		if haveOurs || haveTheirs {
			fmt.Printf("| %s | %s | %s | %s | %s |\n", row.title, cell(a, haveOurs), cell(b, haveTheirs), cell(a/b, haveOurs && haveTheirs), row.target)
		}
	}
}

func cell(figure float64, measured bool) string {
	switch {
	case !measured:
		return ""
	case figure < 10:
		return fmt.Sprintf("%.2f", figure)
	}
	return fmt.Sprintf("%.0f", figure)
}
