package daemon

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/traces"
)

// ClusterOptions says how to run the nodes of a Layout as child processes.
type ClusterOptions struct {
	Program     string // the becp binary; "" is the running program
	TraceDir    string // "" records no traces
	AllowUnsafe bool
}

// For returns how one of the nodes is run.
func (o ClusterOptions) For(m Member) SpawnOptions {
	options := SpawnOptions{Program: o.Program, Dir: m.Dir, AllowUnsafe: o.AllowUnsafe}
	if o.TraceDir != "" {
		options.Trace = filepath.Join(o.TraceDir, traces.TraceFileName(m.Node))
	}
	return options
}

// Processes are the nodes of a cluster, in the order of its Layout. Each lives or dies by itself.
type Processes []*Process

// SpawnAll starts every node of a layout, or none.
func SpawnAll(ctx context.Context, layout *Layout, options ClusterOptions) (Processes, error) {
	const atOnce = 16
	processes := make(Processes, len(layout.Nodes))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(atOnce)
	for i, m := range layout.Nodes {
		group.Go(func() (err error) {
			if err = ctx.Err(); err == nil {
				processes[i], err = Spawn(ctx, options.For(m))
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		_ = processes.Stop() // the first failure is the one to tell
		return nil, err
	}
	return processes, nil
}

// Stop stops those that still run, and reports any of them that did not stop cleanly.
func (ps Processes) Stop() error {
	errs := make([]error, len(ps))
	var stops sync.WaitGroup
	for i, p := range ps {
		if p == nil || p.Ended() {
			continue
		}
		stops.Go(func() {
			if err := p.Stop(); err != nil {
				errs[i] = fmt.Errorf("node %d did not stop cleanly: %w", i, err)
			}
		})
	}
	stops.Wait()
	return errors.Join(errs...)
}
