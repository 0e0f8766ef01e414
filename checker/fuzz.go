package checker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/fuzz/adversary"
	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/fuzz/shrink"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// FuzzOptions bounds a campaign. With neither Runs nor Time, nothing is checked.
type FuzzOptions struct {
	Rules traces.Rules
	Seed  uint64
	Runs  int           // schedules, of all shards together; 0 runs until Time is up
	Time  time.Duration // 0 is no limit; if it cuts Runs short, the result is inconclusive
	Nodes int           // up to 512; 0 lets each run draw from 1 to 16, or sometimes about 64
	// Invariant, if set, is the only one reported beside conformance. A campaign without Runs ends once it breaks.
	Invariant traces.Invariant
	Shard     shard.Shard
	Out       string // the folder for shrunk schedules; "" is becp-out
	Workers   int    // 0 means one for each core
	Progress  func(done, total int64)

	sides lockstep.Sides
}

// Fuzz runs adversarial schedules on the model and the core in lockstep.
// It shrinks and saves one schedule for each invariant that breaks, claimed or not.
func Fuzz(ctx context.Context, options FuzzOptions) (*FuzzReport, error) {
	if options.Invariant == traces.Progress && !options.Rules.Claimed(traces.Progress) {
		options.Rules.Claims = append(slices.Clone(options.Rules.Claims), traces.Progress)
	}
	if err := options.validate(); err != nil {
		return nil, err
	}
	timed := ctx
	if options.Time > 0 {
		var cancel context.CancelFunc
		timed, cancel = context.WithTimeout(ctx, options.Time)
		defer cancel()
	}
	plan := options.plan()
	tally := campaign.Run(timed, plan)

	report := options.newReport(tally)
	report.Fingerprint = plan.Fingerprint()
	switch {
	case tally.Schedules == options.share() && options.Runs > 0:
	case ctx.Err() != nil:
		report.Unfinished = fmt.Sprintf("interrupted after %d schedules", tally.Schedules)
	case options.Runs > 0:
		report.Unfinished = fmt.Sprintf("the time limit ended the campaign after %d of %d schedules", tally.Schedules, options.share())
	}
	late, cancel := evidence.Grace(ctx)
	defer cancel()
	for _, name := range report.Checked {
		if find, found := tally.Finds[name]; found {
			shrunk := shrink.Violation(late, find.Schedule, name, options.sides)
			shrunk.Comment = fmt.Sprintf("Breaks %s. Shrunk from run %d of seed %d.", name, find.Run, options.Seed)
			report.Finds = append(report.Finds, FuzzFind{name, find.Faults, find.Length, find.Run, shrunk.String()})
		}
	}
	return report, report.conclude(options.Out, options.sides)
}

func (o *FuzzOptions) validate() error {
	names := append(traces.Invariants(), traces.Conformance)
	switch {
	case o.Runs < 0 || o.Time < 0:
		return errors.New("runs and time must not be negative")
	case o.Nodes < 0 || o.Nodes > adversary.MaxNodes:
		return fmt.Errorf("nodes must be from 1 to the fuzzer's limit of %d, not %d", adversary.MaxNodes, o.Nodes)
	case o.Shard.Index < 0 || o.Shard.Index >= max(o.Shard.Count, 1):
		return fmt.Errorf("there is no shard %v", o.Shard)
	case o.Invariant == "":
	case !slices.Contains(names, o.Invariant):
		return textfile.Unknown("invariant", o.Invariant, names)
	case !invariant.Applies(&o.Rules, o.Invariant):
		return fmt.Errorf("%s has nothing to judge under the %s rules", o.Invariant, o.Rules.Base)
	}
	return cmp.Or(validateWorkers(o.Workers), o.Rules.Validate())
}

func validateWorkers(workers int) error {
	if workers < 0 || workers > campaign.MaxWorkers {
		return fmt.Errorf("workers must be from 0 to the limit of %d, not %d", campaign.MaxWorkers, workers)
	}
	return nil
}

// share is the number of runs that fall to the shard.
func (o *FuzzOptions) share() int {
	if o.Runs <= o.Shard.Index {
		return 0
	}
	return (o.Runs-o.Shard.Index-1)/max(o.Shard.Count, 1) + 1
}

func (o *FuzzOptions) plan() campaign.Plan {
	plan := campaign.Plan{Rules: o.Rules, Seed: o.Seed, Runs: o.Runs, Nodes: o.Nodes, Shard: o.Shard, Workers: o.Workers, Sides: o.sides}
	if o.Runs == 0 && o.Time > 0 {
		plan.Runs = math.MaxInt / 2
	}
	plan.Enough = func(tally *campaign.Tally) bool {
		if o.Progress != nil {
			o.Progress(int64(tally.Schedules), int64(o.share()))
		}
		// A find that took faults is not enough where one may exist without them.
		find, found := tally.Finds[o.Invariant]
		return o.Runs == 0 && found && (!find.Faults || o.Rules.Base == traces.Quorum)
	}
	return plan
}

// judged lists what a check of the rules can break, conformance last.
func judged(rules *traces.Rules) []traces.Invariant {
	names := slices.DeleteFunc(traces.Invariants(), func(name traces.Invariant) bool { return !invariant.Applies(rules, name) })
	return append(names, traces.Conformance)
}
