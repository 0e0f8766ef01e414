package checker

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/fuzz/shrink"
	"github.com/becp/becp/checker/internal/gap"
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
	patience time.Duration // of the exhaustive searches
}

// CheckResult is one invariant under one rule set.
type CheckResult struct {
	Rules     string           `json:"rules"`
	Invariant traces.Invariant `json:"invariant"`
	Claimed   bool             `json:"claimed"`
	Verdict   verdict.Verdict  `json:"verdict"`
}

// CheckCoverage is what was checked of one rule set.
type CheckCoverage struct {
	Rules       string             `json:"rules"`
	Stored      int                `json:"stored"`       // schedules replayed
	Explored    string             `json:"explored"`     // the bounds of the exhaustive searches
	Searches    []string           `json:"searches"`     // the same, one search at a time
	ExploredFor []traces.Invariant `json:"explored_for"` // what they tested: the ledger's invariants only if they confirmed a block
	States      int64              `json:"states"`
	Fuzzed      string             `json:"fuzzed"` // the bounds of the campaign
	Schedules   int                `json:"schedules"`
	Steps       int64              `json:"steps"`
	Sometimes   map[string]int64   `json:"sometimes"`
}

// CheckReport is the outcome of Check. Its Violations are the broken claims.
type CheckReport struct {
	verdict.Result
	Seed     uint64             `json:"seed"`
	Results  []CheckResult      `json:"results"`
	Findings verdict.Violations `json:"findings"` // invariants that broke and were not claimed
	Coverage []CheckCoverage    `json:"coverage"`
}

// Check replays the stored counterexamples, fuzzes and explores small bounds, under each rule set.
// Only a broken claim, or a core that leaves the model, makes its verdict Violated.
func Check(ctx context.Context, options CheckOptions) (*CheckReport, error) {
	if len(options.Rules) == 0 {
		for _, base := range traces.Bases() {
			options.Rules = append(options.Rules, traces.Preset(base))
		}
	}
	late, cancel := evidence.Grace(ctx)
	defer cancel()
	report := &CheckReport{Seed: options.Seed}
	for i := range options.Rules {
		c := ruleCheck{FuzzOptions: options.fuzzOptions(i), patience: options.patience, found: map[traces.Invariant]*traces.Schedule{}}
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
	coverage CheckCoverage
	found    map[traces.Invariant]*traces.Schedule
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
	c.explore(ctx)
	return nil
}

// keep remembers the best schedule that breaks an invariant: one without faults, and then the shortest.
func (c *ruleCheck) keep(name traces.Invariant, s *traces.Schedule) {
	rank := func(s *traces.Schedule) campaign.Rank {
		return campaign.Rank{Faults: len(evidence.Faults(s.Steps)) > 0, Length: len(s.Steps)}
	}
	if best := c.found[name]; best == nil || rank(s).Less(rank(best)) {
		c.found[name] = s
	}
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
			c.keep(b.Invariant, &traces.Schedule{Rules: c.Rules, Nodes: s.Nodes, Steps: s.Steps[:b.Step]})
		}
	}
	c.coverage.Stored = len(stored)
	return nil
}

func (c *ruleCheck) explore(ctx context.Context) {
	pass := explore.Quick{Rules: c.Rules, Workers: c.Workers, Patience: c.patience}.Run(ctx)
	for _, b := range pass.Breaks {
		c.keep(b.Invariant, b.Schedule)
	}
	c.coverage.Explored, c.coverage.ExploredFor, c.coverage.States = pass.Bounds(), pass.Tested, pass.States
	c.coverage.Searches, c.gap = pass.Searches, cmp.Or(c.gap, pass.Gap)
}

// fuzz is incomplete unless it confirms a block, so no claim about ledgers rests on a search that confirmed none.
func (c *ruleCheck) fuzz(ctx context.Context) {
	tally := campaign.Run(ctx, c.plan())
	for name, find := range tally.Finds {
		c.keep(name, find.Schedule)
	}
	report := c.newReport(tally)
	c.coverage.Fuzzed, c.coverage.Sometimes = report.Bounds, report.Sometimes
	c.coverage.Schedules, c.coverage.Steps = report.Schedules, report.Steps
	if tally.Schedules < c.Runs {
		report.Unfinished = fmt.Sprintf("interrupted after %d of %d schedules", tally.Schedules, c.Runs)
	}
	c.gap = report.gap()
}

func (r *CheckReport) add(ctx context.Context, c *ruleCheck) error {
	r.Coverage = append(r.Coverage, c.coverage)
	r.Reason = cmp.Or(r.Reason, c.gap.In(c.Rules.String()).String())
	for _, name := range judged(&c.Rules) {
		result := CheckResult{c.Rules.String(), name, c.Rules.Claimed(name), c.gap.Result(nil).Verdict}
		if s := c.found[name]; s != nil {
			v, err := evidence.Save(c.Out, shrink.Violation(ctx, s, name, c.sides), name, c.sides)
			if err != nil {
				return err
			}
			v.Rules, result.Verdict = result.Rules, verdict.Violated
			if result.Claimed {
				r.Violations = append(r.Violations, v)
			} else {
				r.Findings = append(r.Findings, v)
			}
		}
		r.Results = append(r.Results, result)
	}
	return nil
}
