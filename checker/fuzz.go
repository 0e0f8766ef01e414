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
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/verdict"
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

	// ClaimedOnly leaves out those of the protocol's invariants that the rules do not claim.
	ClaimedOnly bool
	// Properties, if set, are judged too.
	Properties *Properties
	// Impl, if set, runs in place of the core. The campaign ends at the first schedule that it fails.
	Impl *Implementation

	sides lockstep.Sides
}

// Fuzz runs adversarial schedules on the model and the core in lockstep.
// It shrinks and saves one schedule for each invariant that breaks, claimed or not.
func Fuzz(ctx context.Context, options FuzzOptions) (*FuzzReport, error) {
	b, err := options.prepare(ctx)
	if err != nil {
		return nil, err
	}
	defer b.close()
	if b.mute.Open() {
		report := options.newReport(campaign.NewTally())
		report.Unfinished, report.Result = b.mute.String(), b.mute.Result(nil)
		return report, nil
	}
	timed := ctx
	if options.Time > 0 {
		var cancel context.CancelFunc
		timed, cancel = context.WithTimeout(ctx, options.Time)
		defer cancel()
	}
	plan := options.plan()
	// A run that is under way when the time is up goes on, or a hang could pass.
	plan.Sides, plan.SidesOfWorker = b.withoutImpl(), func() lockstep.Sides { return b.sides(ctx) }
	tally := campaign.Run(timed, plan)
	b.close()

	report := options.newReport(tally)
	report.Fingerprint = plan.Fingerprint()
	switch {
	case tally.Schedules == options.share() && options.Runs > 0:
	case ctx.Err() != nil:
		report.Unfinished = fmt.Sprintf("interrupted after %d schedules", tally.Schedules)
	case options.implFailed(tally):
		report.Unfinished = "the campaign ended at the first schedule that the implementation failed"
	case options.Runs > 0:
		report.Unfinished = fmt.Sprintf("the time limit ended the campaign after %d of %d schedules", tally.Schedules, options.share())
	}
	late, cancel := evidence.Grace(ctx)
	defer cancel()
	return report, options.explain(late, b, tally, report)
}

// prepare completes and checks the options, and greets the implementation.
func (o *FuzzOptions) prepare(ctx context.Context) (*bench, error) {
	if o.Invariant == traces.Progress && !o.Rules.Claimed(traces.Progress) {
		o.Rules.Claims = append(slices.Clone(o.Rules.Claims), traces.Progress)
	}
	if err := o.validate(); err != nil {
		return nil, err
	}
	return newBench(ctx, o.sides, o.Properties, o.Impl, &traces.Schedule{Rules: o.Rules})
}

// explain shrinks and saves the finds of a tally, and gives the report its verdict.
func (o *FuzzOptions) explain(ctx context.Context, b *bench, tally *campaign.Tally, report *FuzzReport) error {
	report.LeftOut = b.lacks
	var violations []verdict.Violation
	for _, name := range report.reported() {
		find, found := tally.Finds[name]
		if !found {
			continue
		}
		s, v, err := o.save(ctx, b, name, &find)
		if err != nil {
			return err
		}
		violations = append(violations, v)
		report.Finds = append(report.Finds, FuzzFind{name, find.Faults, find.Length, find.Run, s.String()})
	}
	report.Result = report.gap().Result(violations)
	return nil
}

// save keeps the shrunk schedule or, if only the whole one shows the break again, that.
// A user's code may not even do that, and what it did once is still a violation.
func (o *FuzzOptions) save(ctx context.Context, b *bench, name traces.Invariant, find *campaign.Find) (*traces.Schedule, verdict.Violation, error) {
	sides := b.withoutImpl()
	if name == traces.Conformance {
		sides = b.sides(context.WithoutCancel(ctx))
	}
	s := b.shrink(ctx, find.Schedule, name)
	s.Comment = fmt.Sprintf("Breaks %s. Shrunk from run %d of seed %d.", name, find.Run, o.Seed)
	v, err := evidence.Save(o.Out, s, name, sides)
	if !errors.Is(err, evidence.ErrNotReproduced) {
		return s, v, err
	}
	shrank := len(s.Steps) < len(find.Schedule.Steps)
	s = find.Schedule
	s.Comment = fmt.Sprintf("Broke %s in run %d of seed %d.", name, find.Run, o.Seed)
	if shrank {
		if v, err = evidence.Save(o.Out, s, name, sides); !errors.Is(err, evidence.ErrNotReproduced) {
			return s, v, err
		}
	}
	v = verdict.Violation{
		Invariant: name, Steps: len(s.Steps), Needs: evidence.Faults(s.Steps),
		Detail: "a replay did not show this again, so it depends on chance, on time or on earlier runs: " + find.Detail,
	}
	v.File, err = evidence.Keep(o.Out, s, name, evidence.JudgeOf(name, sides.Foreign))
	return s, v, err
}

func (o *FuzzOptions) validate() error {
	names := slices.Concat(traces.Invariants(), []traces.Invariant{traces.Conformance}, o.Properties.invariants())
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
		return o.implFailed(tally) || o.Runs == 0 && found && (!find.Faults || o.Rules.Base == traces.Quorum)
	}
	return plan
}

// implFailed ends a campaign, since an implementation that hangs would cost a timeout in every run.
func (o *FuzzOptions) implFailed(tally *campaign.Tally) bool {
	_, failed := tally.Finds[traces.Conformance]
	return failed && o.Impl != nil
}

// checked lists the invariants that the campaign reports.
func (o *FuzzOptions) checked() []traces.Invariant {
	names := slices.DeleteFunc(judged(&o.Rules), func(name traces.Invariant) bool {
		return o.ClaimedOnly && name != o.Invariant && !o.Rules.Claimed(name)
	})
	return slices.DeleteFunc(append(names, o.Properties.invariants()...), func(name traces.Invariant) bool {
		return o.Invariant != "" && name != o.Invariant && name != traces.Conformance
	})
}

// judged lists what a check of the rules can break, conformance last.
func judged(rules *traces.Rules) []traces.Invariant {
	names := slices.DeleteFunc(traces.Invariants(), func(name traces.Invariant) bool { return !invariant.Applies(rules, name) })
	return append(names, traces.Conformance)
}
