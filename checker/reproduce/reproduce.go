package reproduce

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/becp/becp/checker/reproduce/internal/evaluation"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/sim"
)

// Options describes a campaign.
type Options struct {
	Plan  Plan
	Shard shard.Shard
	// Out is the folder for the results. Each run is saved there as it ends, and is not run again unless Fresh is set.
	Out   string
	Fresh bool
	// Workers is the number of CPUs to use, with 0 for all. The result does not depend on it.
	Workers int
	// Progress, if set, is told the work done and the whole. Any goroutine may call it.
	Progress func(done, total int64)
}

// Run runs a shard of the plan, by default the whole, and writes its results. If ctx ends first, they cover the runs that finished.
func Run(ctx context.Context, o Options) (*Report, error) { return run(ctx, o, sim.Run) }

func run(ctx context.Context, o Options, simulator evaluation.Simulator) (*Report, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	prints, err := simulator.Fingerprints()
	if err != nil {
		return nil, err
	}
	journal, finished, err := evaluation.OpenJournal(o.Out, prints)
	if err != nil {
		return nil, err
	}
	if o.Fresh {
		clear(finished)
	}
	jobs := jobsOf(o.Plan, o.Shard)
	left := slices.DeleteFunc(slices.Clone(jobs), func(job evaluation.Job) bool {
		_, saved := finished[job]
		return saved
	})
	if cpus := runtime.GOMAXPROCS(0); o.Workers == 0 || o.Workers > cpus { // more runs at once would only take memory
		o.Workers = cpus
	}
	err = simulator.RunAll(ctx, left, o.Workers, func(run *Simulation) error {
		finished[run.Job] = *run
		return journal.Save(run)
	}, o.Progress)
	if err = errors.Join(err, journal.Close()); err != nil {
		return nil, err
	}

	report := newReport(o.Plan, o.Shard, prints, finished, "run the same command to go on")
	report.Resumed = len(jobs) - len(left)
	return report, report.write(o.Out)
}

func (o *Options) validate() error {
	switch {
	case o.Out == "":
		return errors.New("the output folder needs a name")
	case o.Workers < 0:
		return fmt.Errorf("workers must be 0 or more, not %d", o.Workers)
	}
	return o.Plan.Validate()
}

func jobsOf(plan Plan, part shard.Shard) []evaluation.Job {
	var jobs []evaluation.Job
	for i, job := range plan.Jobs() {
		if part.Owns(i) {
			jobs = append(jobs, job)
		}
	}
	return jobs
}
