// Command bench puts the same load on five becp nodes and on five members of etcd, all on
// loopback with fsync on and default settings, and prints a table in Markdown. It needs Linux
// and etcd. It is a module of its own, so that etcd's client is no dependency of the project.
//
//	go run -C impl/bench .
package main

import (
	"context"
	"errors"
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
	rounds  = flag.Int("rounds", 5, "how often the two systems take turns at each load")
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
	if *rounds < 1 || *span <= 0 {
		return errors.New("-rounds and -span must be above 0")
	}
	root, err := os.MkdirTemp("", "becp-bench")
	if err != nil {
		return err
	}
	defer os.RemoveAll(root)
	if *program == "" {
		*program = filepath.Join(root, "becp")
		if output, err := exec.CommandContext(ctx, "go", "build", "-C", "../..", "-o", *program, "./cmd/becp").CombinedOutput(); err != nil {
			return fmt.Errorf("building becp: %w: %s", err, output)
		}
	}
	ours, theirs := &bench{ctx: ctx, span: *span, figures: figures{}}, &bench{ctx: ctx, span: *span, figures: figures{}}
	dir, chosen := filepath.Join(root, "clusters"), strings.Split(*parts, ",")
	onBECP := func(traced bool, work func(*becp) error) func() error {
		return func() error { return withBECP(ctx, *program, dir, traced, work) }
	}
	besideEtcd := func(others ...side) error {
		return withEtcd(ctx, filepath.Join(dir, "etcd"), func(c *cluster) error { return compare(append(others, side{theirs, c}), *rounds) })
	}
	measures := map[string]func() error{
		"becp": onBECP(false, func(c *becp) error {
			if slices.Contains(chosen, "etcd") {
				return besideEtcd(side{ours, &c.cluster})
			}
			return compare([]side{{ours, &c.cluster}}, *rounds)
		}),
		"etcd": func() error {
			if slices.Contains(chosen, "becp") {
				return nil
			}
			return besideEtcd()
		},
		"batch":      onBECP(false, ours.batches),
		"large":      onBECP(false, ours.largeWrites),
		"long":       onBECP(false, ours.longRun),
		"long-batch": onBECP(false, ours.longBatches),
		"trace":      onBECP(true, func(*becp) error { return ours.idleTrace(dir) }),
	}
	if i := slices.IndexFunc(chosen, func(part string) bool { return measures[part] == nil }); i >= 0 {
		return fmt.Errorf("there is no part %q; see -help", chosen[i])
	}
	for _, part := range chosen {
		if err := measures[part](); err != nil {
			return fmt.Errorf("part %s: %w", part, err)
		}
		if err := os.RemoveAll(dir); err != nil {
			return err
		}
	}
	printTable(ours.figures, theirs.figures)
	return nil
}
