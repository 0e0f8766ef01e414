package checker

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/induction"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// DefaultCheckRuns is the number of schedules that Check fuzzes for each rule set.
const DefaultCheckRuns = 4000

// CheckOptions bounds a check. The zero value checks the three rule sets.
type CheckOptions struct {
	Rules    []traces.Rules
	Seed     uint64
	Runs     int    // 0 means DefaultCheckRuns
	Out      string // the folder for schedules; "" is becp-out
	Workers  int    // 0 means one for each core
	Progress func(done, total int64)

	sides    lockstep.Sides
	patience time.Duration                                           // of the exhaustive searches
	induce   func(context.Context, induction.Plan) *induction.Result // in place of induction.Run
}

// Check replays the stored counterexamples, fuzzes and explores small bounds, under each rule set.
// Under quorum it also takes the inductive step: one step of the model and the core from every small state, and from random large ones.
// Only a broken claim, or a core that leaves the model, makes its verdict Violated.
func Check(ctx context.Context, options CheckOptions) (*CheckReport, error) {
	if len(options.Rules) == 0 {
		for _, base := range traces.Bases() {
			options.Rules = append(options.Rules, traces.Preset(base))
		}
	}
	if options.induce == nil {
		options.induce = induction.Run
	}
	late, cancel := evidence.Grace(ctx)
	defer cancel()
	report := &CheckReport{Seed: options.Seed}
	for i := range options.Rules {
		c := ruleCheck{FuzzOptions: options.fuzzOptions(i), patience: options.patience, induce: options.induce, found: map[traces.Invariant]*finding{}}
		if err := c.run(ctx); err != nil {
			return nil, err
		}
		if err := report.add(late, &c); err != nil {
			return nil, err
		}
	}
	report.Result = verdict.Of(report.Violations, report.Reason)
	return report, nil
}

func (o *CheckOptions) fuzzOptions(i int) FuzzOptions {
	options := FuzzOptions{
		Rules: o.Rules[i], Seed: o.Seed, Runs: cmp.Or(o.Runs, DefaultCheckRuns), Out: o.Out, Workers: o.Workers, sides: o.sides,
	}
	if o.Progress != nil {
		options.Progress = func(done, total int64) { o.Progress(int64(i)*total+done, int64(len(o.Rules))*total) }
	}
	return options
}

// ruleCheck is the check of one rule set.
type ruleCheck struct {
	FuzzOptions
	patience time.Duration
	induce   func(context.Context, induction.Plan) *induction.Result
	coverage CheckCoverage
	found    map[traces.Invariant]*finding
	gap      gap.Gap
}

func (c *ruleCheck) run(ctx context.Context) error {
	if err := c.validate(); err != nil {
		return err
	}
	c.coverage.Rules = c.Rules.String()
	if err := c.replayStored(); err != nil {
		return err
	}
	// A faulty model can keep the searches busy until their limit, and an interrupt then loses nothing of the fuzzer's.
	c.fuzz(ctx)
	if c.Rules.Base == traces.Quorum {
		c.takeInductiveStep(ctx)
	}
	c.explore(ctx)
	return nil
}

// finding is what is known of a broken invariant.
type finding struct {
	by       []string // the parts of the check that found it, and first the one whose evidence is kept
	schedule *traces.Schedule
	step     *induction.Failure
}

// note records that a part of the check found a break.
func (c *ruleCheck) note(name traces.Invariant, by string) *finding {
	if c.found[name] == nil {
		c.found[name] = &finding{}
	}
	f := c.found[name]
	if !slices.Contains(f.by, by) {
		f.by = append(f.by, by)
	}
	return f
}

// keep remembers the best schedule that breaks an invariant: one without faults, and then the shortest.
func (c *ruleCheck) keep(name traces.Invariant, by string, s *traces.Schedule) {
	rank := func(s *traces.Schedule) campaign.Rank {
		return campaign.Rank{Faults: len(evidence.Faults(s.Steps)) > 0, Length: len(s.Steps)}
	}
	if f := c.note(name, by); f.schedule == nil || rank(s).Less(rank(f.schedule)) {
		i := slices.Index(f.by, by)
		f.schedule, f.by[0], f.by[i] = s, by, f.by[0]
	}
}

func (c *ruleCheck) takeInductiveStep(ctx context.Context) {
	result := c.induce(ctx, induction.Plan{Rules: c.Rules, Seed: c.Seed, Workers: c.Workers})
	for _, f := range result.Failures {
		c.note(f.Invariant, "induction").step = &f
	}
	c.coverage.Inductive, c.coverage.InductiveSteps, c.gap = result.Bounds, result.Steps, cmp.Or(c.gap, result.Gap)
}

// replayStored takes no context, because the schedules are short.
func (c *ruleCheck) replayStored() error {
	stored, err := traces.Counterexamples()
	if err != nil {
		return err
	}
	for _, s := range stored {
		s.Rules = c.Rules
		world, err := lockstep.Run(context.Background(), s, c.sides, nil)
		if err != nil && len(world.Breaks) == 0 { // after a break, a faulty model may well refuse a step
			return err
		}
		for _, b := range world.Breaks {
			cut := *s
			cut.Steps, cut.Name, cut.Comment = s.Steps[:b.Step], "", ""
			c.keep(b.Invariant, "stored", &cut)
		}
	}
	c.coverage.Stored = len(stored)
	return nil
}

func (c *ruleCheck) explore(ctx context.Context) {
	pass := explore.Quick{Rules: c.Rules, Workers: c.Workers, Patience: c.patience}.Run(ctx)
	for _, b := range pass.Breaks {
		c.keep(b.Invariant, "explored", b.Schedule)
	}
	c.coverage.Explored, c.coverage.ExploredFor, c.coverage.States = pass.Bounds(), pass.Tested, pass.States
	c.coverage.Searches, c.gap = pass.Searches, cmp.Or(c.gap, pass.Gap)
}

// fuzz is incomplete unless it confirms a block, so no claim about ledgers rests on a search that confirmed none.
func (c *ruleCheck) fuzz(ctx context.Context) {
	tally := campaign.Run(ctx, c.plan())
	for name, find := range tally.Finds {
		c.keep(name, "fuzzed", find.Schedule)
	}
	report := c.newReport(tally)
	c.coverage.Fuzzed, c.coverage.Sometimes = report.Bounds, report.Sometimes
	c.coverage.Schedules, c.coverage.Steps = report.Schedules, report.Steps
	if tally.Schedules < c.Runs {
		report.Unfinished = fmt.Sprintf("interrupted after %d of %d schedules", tally.Schedules, c.Runs)
	}
	c.gap = report.gap()
}
