package evaluation

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/traces"
)

// Run is a finished job.
type Run struct {
	Job
	Blocks        int     `json:"blocks"`      // at the live node that has fewest
	MostBlocks    int     `json:"most_blocks"` // at the node that has most
	Latency       float64 `json:"latency_s"`   // 0 if nothing was confirmed
	LastConfirmed float64 `json:"last_confirmed_s"`
	Messages      int64   `json:"messages"`
	Bytes         int64   `json:"bytes"`
	ForkCalls     float64 `json:"fork_calls"`
	Breaks        []Break `json:"breaks,omitempty"`
}

// Plausible reports whether the measurements of a run from a file are within what a simulation can give.
func (r *Run) Plausible() bool {
	const tiny, huge = 1e-9, 1e15
	for _, value := range []float64{float64(r.Blocks), float64(r.MostBlocks), r.Latency, r.LastConfirmed, float64(r.Messages), float64(r.Bytes), r.ForkCalls} {
		if value != 0 && (value < tiny || value > huge) {
			return false
		}
	}
	return true
}

// Break is an invariant that a run broke.
type Break struct {
	Invariant traces.Invariant `json:"invariant"`
	Claimed   bool             `json:"claimed"`
	Steps     int              `json:"steps"`
	Detail    string           `json:"detail"`
}

// Simulator is sim.Run, or a test's stand-in for it.
type Simulator func(context.Context, sim.Options) (*sim.Report, error)

// run returns nil if ctx ended first.
func (simulate Simulator) run(ctx context.Context, job Job, workers int, progress func(reached, total time.Duration)) (*Run, error) {
	o := job.options()
	o.Workers, o.Progress = workers, progress
	r, err := simulate(ctx, o)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", job.Command(), err)
	}
	if r.Interrupted {
		return nil, nil
	}
	run := &Run{
		Job: job, Blocks: r.Blocks, MostBlocks: r.MostBlocks, Latency: r.Latency, LastConfirmed: r.LastConfirmed,
		Messages: r.Messages, Bytes: r.Bytes, ForkCalls: r.ForkCalls,
	}
	for _, v := range r.Violations {
		unclaimed := slices.ContainsFunc(r.Checks, func(c sim.Check) bool { return c.Invariant == v.Invariant && !c.Claimed })
		run.Breaks = append(run.Breaks, Break{v.Invariant, !unclaimed, v.Steps, v.Detail})
	}
	return run, nil
}

// Fingerprints tell builds apart by what they compute. Each is a digest of one small run of a subject.
// Saved runs and shards are joined only where they match, so that no table mixes two behaviours.
type Fingerprints map[Subject]string

// Fingerprints takes a fraction of a second.
func (simulate Simulator) Fingerprints() (Fingerprints, error) {
	prints := Fingerprints{}
	for _, subject := range subjects {
		job := Job{Point: standard(subject, 120)} // more nodes than a peer cache holds
		job.Seconds, job.Loss = 25, 0.0001
		if !subject.isBECP() {
			job.Nodes, job.Seconds = 16, 80
		}
		run, err := simulate.run(context.Background(), job, 1, nil)
		if err != nil {
			return nil, err
		}
		digest := sha256.Sum256(fmt.Appendf(nil, "%d %.9f %d %d %.9f", run.Blocks, run.Latency, run.Messages, run.Bytes, run.ForkCalls))
		prints[subject] = fmt.Sprintf("%x", digest[:4])
	}
	return prints, nil
}

// memoryPerWorker is the memory that a run may take before it counts as several.
const memoryPerWorker = 256 << 20

// RunAll starts the jobs in order, as many at once as there are workers, and hands each finished one to
// save. It returns early if ctx ends. Progress, if set, is told the effort spent and the whole.
func (simulate Simulator) RunAll(ctx context.Context, jobs []Job, workers int, save func(*Run) error, progress func(done, total int64)) error {
	var total int64
	for _, job := range jobs {
		total += job.effort()
	}
	var done atomic.Int64
	var saving sync.Mutex
	free := semaphore.NewWeighted(int64(workers))
	group, ctx := errgroup.WithContext(ctx)
	for _, job := range jobs {
		share := min(1+job.memory()/memoryPerWorker, int64(workers))
		if free.Acquire(ctx, share) != nil {
			break
		}
		group.Go(func() error {
			defer free.Release(share)
			var counted int64
			run, err := simulate.run(ctx, job, int(share), func(reached, whole time.Duration) {
				if spent := job.effort() * int64(reached/time.Second) / int64(whole/time.Second); spent > counted && progress != nil {
					progress(done.Add(spent-counted), total)
					counted = spent
				}
			})
			if run == nil {
				return err
			}
			saving.Lock()
			defer saving.Unlock()
			return save(run)
		})
	}
	return group.Wait()
}
