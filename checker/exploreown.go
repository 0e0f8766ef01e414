package checker

// This file searches for breaks of a user's own properties.

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// setOwnTicksAside checks the properties, and keeps their bound on ticks from the search for the protocol's invariants.
func (o *ExploreOptions) setOwnTicksAside(p *explore.Problem) error {
	if o.Properties.names() != nil && p.Rules.Base == traces.Quorum {
		if p.Bounds.Ticks = 0; o.Bounds.Ticks < 1 || o.Bounds.Ticks > explore.MaxBound {
			return fmt.Errorf("properties of your own are judged on every schedule, so Bounds.Ticks must be from 1 to the limit of %d, not %d",
				explore.MaxBound, o.Bounds.Ticks)
		}
	}
	return o.Properties.validate()
}

// exploreOwn adds the search for the properties to a report.
func (o *ExploreOptions) exploreOwn(ctx context.Context, p explore.Problem, limits explore.Limits, report *ExploreReport) {
	own, seen := o.Properties, map[string]*atomic.Int64{}
	for _, name := range own.sometimes() {
		seen[name] = new(atomic.Int64)
	}
	if p.Rules.Base == traces.Quorum {
		p.Bounds.Ticks, p.Bounds.Time = o.Bounds.Ticks, 0
	}
	p.Invariants, p.Own = nil, &explore.Own{Names: own.names()}
	p.Own.Broken = func(t *traces.Transition, cluster []*explore.Local) (broken []traces.Invariant) {
		step := &Step{Transition: *t, Rules: p.Rules, Nodes: make([]NodeState, len(cluster))}
		for i, l := range cluster {
			step.Nodes[i] = NodeState{l.State, l.Ledger}
		}
		for _, b := range own.judge(step, func(name string) { seen[name].Add(1) }) {
			broken = append(broken, b.Invariant)
		}
		return broken
	}
	found := explore.Search(ctx, p, limits)

	reason := cmp.Or(gap.From(report.Reason), found.Gap)
	for _, c := range found.Counterexamples {
		if v, err := evidence.Save(o.Out, c.Schedule, c.Invariant, lockstep.Sides{Judge: own.follow}); err != nil {
			reason = cmp.Or(reason, gap.New(gap.Failed, "%s seemed to break, but %v", c.Invariant, err))
		} else {
			report.Violations = append(report.Violations, v)
		}
	}
	var coverage lockstep.Coverage
	for name, count := range seen {
		coverage.Count(name, count.Load())
	}
	report.Sometimes = own.counts(&coverage)
	report.Result = cmp.Or(reason, neverSeen(own.sometimes(), report.Sometimes)).Result(report.Violations)
	report.Bounds += "; for your own properties, " + found.Bounds
	report.Checked = append(report.Checked, own.invariants()...)
	report.States, report.Transitions = report.States+found.States, report.Transitions+found.Transitions
}
