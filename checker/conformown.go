package checker

// This file judges a user's own properties on recorded traces.

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/becp/becp/checker/internal/conform"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// traceStory is how many steps, of all nodes together, lead up to a break.
const traceStory = 12

type traceJudge struct {
	own        *Properties
	judge      lockstep.Judge
	coverage   lockstep.Coverage
	recent     []*conform.Moment
	violations []verdict.Violation
}

// watchTraces hooks the properties into a check, ahead of any watcher that it has.
func watchTraces(own *Properties, settings *conform.Options) *traceJudge {
	j := &traceJudge{own: own}
	if own == nil {
		return j
	}
	next := settings.Watch
	settings.Begin = func(h traces.Header) { j.judge = own.follow(h.Rules, h.Members) }
	settings.Watch = func(m *conform.Moment) {
		j.watch(m)
		if next != nil {
			next(m)
		}
	}
	return j
}

func (j *traceJudge) watch(m *conform.Moment) {
	for _, b := range m.Breaks {
		if b.Invariant == traces.Conformance {
			return // the step is no step of the model
		}
	}
	if !m.IsStep() {
		return
	}
	j.recent = append(j.recent[max(len(j.recent)+1-traceStory, 0):], m)
	for _, b := range j.judge(&m.Transition, &j.coverage) {
		if slices.ContainsFunc(j.violations, func(v verdict.Violation) bool { return v.Invariant == b.Invariant }) {
			continue
		}
		v := verdict.Violation{Invariant: b.Invariant, Steps: int(m.Seq()), File: m.File, Detail: fmt.Sprintf("%s:%d: %s", m.File, m.Line, b.Detail)}
		for _, earlier := range j.recent {
			v.Story = append(v.Story, fmt.Sprintf("%s:%d: %s", earlier.File, earlier.Line, earlier.Tell()))
		}
		j.violations, m.Breaks = append(j.violations, v), append(m.Breaks, b)
	}
}

func (j *traceJudge) addTo(report *ConformReport) {
	for _, v := range j.violations {
		if report.Reason != "" {
			v.Detail += " (the traces are not whole, so what the check saw of other nodes may be out of date)"
		}
		report.Violations = append(report.Violations, v)
	}
	report.Checked, report.Sometimes = append(report.Checked, j.own.invariants()...), j.own.counts(&j.coverage)
	report.Result = cmp.Or(gap.From(report.Reason), neverSeen(j.own.sometimes(), report.Sometimes)).Result(report.Violations)
}
