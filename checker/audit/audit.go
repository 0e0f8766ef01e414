package audit

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// What a zero in Options stands for.
const (
	DefaultRuns     = 2000
	DefaultSimNodes = 100
	DefaultSimSeeds = 5
)

const (
	maxRuns     = 1_000_000_000
	maxSimNodes = 10_000 // the paper's largest cluster; two of them run at once
	maxSimSeeds = 1000
)

// ProbeCommand is the command under which a becp binary must call Probe, for other builds to audit it.
const ProbeCommand = probe.Command

// Probe answers another build's audit of this one, until the input ends.
func Probe(in io.Reader, out io.Writer) error { return probe.Serve(in, out) }

// Options says what to compare, and how far.
type Options struct {
	// Base and Head are each a rule set's name, the path of a rules file or a git revision,
	// tried in that order. An empty Head is the working tree.
	Base, Head string
	// Rules are the rule sets or rules files under which a revision runs. None means all three rule sets.
	Rules []string
	Dir   string // a folder of the git checkout; "" is the current one

	Seed     uint64
	Runs     int  // schedules to fuzz on each side; 0 is the default
	SimNodes int  // 0 is the default
	SimSeeds int  // 0 is the default
	NoSpec   bool // leave out the comparison of the spec with the model

	Out      string // the folder for schedules; "" is becp-out
	Workers  int    // 0 means one for each core
	Progress func(done, total int64)
}

func (o *Options) settle() error {
	o.Runs, o.SimNodes, o.SimSeeds = cmp.Or(o.Runs, DefaultRuns), cmp.Or(o.SimNodes, DefaultSimNodes), cmp.Or(o.SimSeeds, DefaultSimSeeds)
	for _, limit := range []struct {
		name               string
		value, least, most int
	}{
		{"runs", o.Runs, 1, maxRuns}, {"sim-nodes", o.SimNodes, 2, maxSimNodes},
		{"sim-seeds", o.SimSeeds, 2, maxSimSeeds}, {"workers", o.Workers, 0, campaign.MaxWorkers},
	} {
		if limit.value < limit.least || limit.value > limit.most {
			return fmt.Errorf("%s must be from %d to the limit of %d, not %d", limit.name, limit.least, limit.most, limit.value)
		}
	}
	return nil
}

// audit is one run of Run.
type audit struct {
	Options
	report      *Report
	gaps        []gap.Gap // why the audit is no pass even without a regression
	specSkipped string    // why the spec was not compared with the model
	changed     changes
	done, total int64
}

// Run compares two sides. An error is a side that cannot be found, read or built.
// If ctx ends first, the report has what was found so far, and its verdict is not Holds.
func Run(ctx context.Context, options Options) (*Report, error) {
	if err := options.settle(); err != nil {
		return nil, err
	}
	p, err := newPlan(ctx, &options)
	if err != nil {
		return nil, err
	}
	defer p.close()
	return p.run(ctx, options)
}

func (p *plan) run(ctx context.Context, options Options) (*Report, error) {
	a := &audit{Options: options, report: &Report{
		Kind: kind, Version: version, Seed: options.Seed, Base: p.base.Side, Head: p.head.Side,
		Broken: []traces.Invariant{}, Fixed: []traces.Invariant{}, Comparisons: []Comparison{}, NotChecked: []string{},
	}}
	a.total = int64(3 + stepsPerComparison*len(p.pairs))
	var err error
	a.changed, err = p.build(ctx, a.advance)
	var comparisons []*comparison
	if err == nil {
		comparisons, err = a.prepare(ctx, p)
	}
	if err != nil && ctx.Err() == nil {
		return nil, err
	}
	for _, c := range comparisons {
		if ctx.Err() != nil {
			break
		}
		if err := c.run(ctx); err != nil {
			return nil, err
		}
		a.report.Comparisons = append(a.report.Comparisons, c.Comparison)
	}
	if err := a.prove(ctx, p.head); err != nil {
		return nil, err
	}
	a.noteUnchecked()
	if ctx.Err() != nil {
		a.gaps = []gap.Gap{gap.New(gap.Interrupted, "interrupted, or out of time")}
	}
	a.noteJudges()
	a.conclude()
	return a.report, nil
}

// prepare has each side read its rules, so that bad ones are refused before any search.
func (a *audit) prepare(ctx context.Context, p *plan) ([]*comparison, error) {
	var comparisons []*comparison
	for _, rules := range p.pairs {
		c := &comparison{audit: a, base: &subject{role: "base", code: p.base, rules: rules.Base}, head: &subject{role: "head", code: p.head, rules: rules.Head}}
		if err := c.describe(ctx); err != nil {
			return nil, err
		}
		comparisons = append(comparisons, c)
	}
	return comparisons, nil
}

func (a *audit) advance() {
	if a.done++; a.Progress != nil {
		a.Progress(a.done, a.total)
	}
}

// conclude keeps the shortest evidence of each regression, under whichever rules.
func (a *audit) conclude() {
	r := a.report
	var violations []verdict.Violation
	for _, c := range r.Comparisons {
		for _, o := range c.Invariants {
			if o.Change == broken && !slices.Contains(r.Broken, o.Invariant) {
				r.Broken = append(r.Broken, o.Invariant)
			} else if o.Change == fixed && !slices.Contains(r.Fixed, o.Invariant) {
				r.Fixed = append(r.Fixed, o.Invariant)
			}
			if o.Change != broken && o.Change != falseClaim {
				continue
			}
			if i := slices.IndexFunc(violations, func(v verdict.Violation) bool { return v.Invariant == o.Invariant }); i < 0 {
				violations = append(violations, *o.Evidence)
			} else if o.Evidence.Steps < violations[i].Steps {
				violations[i] = *o.Evidence
			}
		}
	}
	if r.Proof != nil {
		for _, v := range r.Proof.Violations {
			r.Broken, violations = append(r.Broken, v.Invariant), append(violations, v)
		}
	}
	r.Result = gap.Join(a.gaps...).Result(violations)
}
