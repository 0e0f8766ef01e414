package audit

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/traces"
)

// subject is one side's code under one set of rules, with what has been found of it.
type subject struct {
	role  string // "base" or "head"
	code  *code
	rules probe.Rules
	probe.Description

	finds   map[traces.Invariant][]probe.Find
	gaps    []gap.Gap // why what was not found may yet not hold
	skipped string    // which tool is missing
	costs   []*probe.Cost
	// withstood lists the invariants that it kept on the very schedules that break them on the other side.
	withstood []traces.Invariant
}

func (s *subject) ask(ctx context.Context, request probe.Request) (*probe.Response, error) {
	if request.Rules.Text == "" {
		request.Rules = s.rules
	}
	if request.Op != probe.Generate { // whose schedules are for both sides
		request.Members = true
	}
	if !s.Members {
		request.Schedules = withFixedMembers(request.Schedules)
	}
	if s.code.hung != nil {
		return nil, s.code.hung
	}
	if s.code.patience == nil {
		return s.code.ask(ctx, request)
	}
	limit := s.code.patience(&request)
	timed, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	response, err := s.code.ask(timed, request)
	if err != nil && timed.Err() != nil && ctx.Err() == nil {
		s.code.hung = fmt.Errorf("it hangs: %s gave no answer in %v", request.Op, limit)
		return nil, s.code.hung
	}
	return response, err
}

// withFixedMembers keeps the schedules that any build can take, under any rules.
func withFixedMembers(schedules []probe.Schedule) []probe.Schedule {
	return slices.DeleteFunc(slices.Clone(schedules), func(s probe.Schedule) bool { return s.MovesMembers() })
}

func (s *subject) answers(op probe.Op) bool { return slices.Contains(s.Ops, op) }

// patience is some hundred times what a request takes. It is there for a change that makes the code loop for ever.
func patience(r *probe.Request) time.Duration {
	if r.Op == probe.Hunt || r.Op == probe.Prove {
		return 30*time.Minute + time.Duration(r.Runs)*time.Second
	}
	return 3*time.Minute + time.Duration(r.Runs+len(r.Schedules))*50*time.Millisecond + time.Duration(r.Nodes)*500*time.Millisecond
}

const notChecked = "NOT CHECKED"

// check asks for a search, and records what it finds. A side that crashes
// leaves a gap, but what it showed before and shows after still counts.
func (s *subject) check(ctx context.Context, request probe.Request) *probe.Response {
	response := &probe.Response{Bounds: notChecked, Incomplete: gap.Interrupt.String()}
	if ctx.Err() == nil {
		var err error
		if response, err = s.ask(ctx, request); err != nil {
			response = &probe.Response{Bounds: notChecked, Incomplete: err.Error()}
		}
	}
	s.record(response.Finds)
	if response.Skipped != "" {
		s.skipped, response.Bounds = response.Skipped, notChecked
	}
	if response.Incomplete != "" {
		s.gaps = append(s.gaps, gap.From(response.Incomplete).In(fmt.Sprintf("the %s (%s), %s", s.role, s.Name, request.Op)))
	}
	return response
}

func (s *subject) record(finds []probe.Find) {
	for _, find := range finds {
		s.finds[find.Invariant] = append(s.finds[find.Invariant], find)
	}
}

func (s *subject) judges(name traces.Invariant) bool { return slices.Contains(s.Judged, name) }

func (s *subject) status(name traces.Invariant) Status {
	switch {
	case s.finds[name] != nil:
		return breaks
	case !s.judges(name):
		return irrelevant
	case s.gaps != nil:
		return unknown
	}
	return holds
}

// witnesses returns the schedules that break an invariant, best first: within the paper's assumptions, then short.
func (s *subject) witnesses(name traces.Invariant) []probe.Schedule {
	var schedules []probe.Schedule
	for _, find := range s.finds[name] {
		if find.Schedule != nil {
			schedules = append(schedules, *find.Schedule)
		}
	}
	rank := func(s probe.Schedule) int {
		if slices.ContainsFunc(s.Steps, func(step traces.Step) bool {
			return step.Kind == traces.StepDrop || step.Kind == traces.StepDuplicate || step.Kind == traces.StepCrash
		}) {
			return traces.MaxScheduleSteps + len(s.Steps)
		}
		return len(s.Steps)
	}
	slices.SortStableFunc(schedules, func(a, b probe.Schedule) int { return rank(a) - rank(b) })
	return schedules
}

// label names the rules, and the code too where the sides differ in that.
func (s *subject) label() string {
	if s.code.Code == runningBinary {
		return s.Name
	}
	return fmt.Sprintf("%s at %s", s.Name, s.code.Code)
}
