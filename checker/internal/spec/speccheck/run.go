package speccheck

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/internal/spec/tla"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// The sizes of graph, in states, up to which each thing is done.
const (
	DefaultWhole = 1_000   // tla-checker searches it all
	LargestGraph = 100_000 // it is compared state by state, and covered by schedules
	largestHunt  = 500_000 // an expected counterexample is looked for in the model
)

// Extent says how much of the spec's graph was held against the model's.
type Extent string

// The extents.
const (
	Whole          Extent = "whole graph"    // every state and transition
	Counts         Extent = "counts"         // the numbers of states and transitions
	Sample         Extent = "sample"         // the transitions out of chosen states
	Counterexample Extent = "counterexample" // one path to a break
	NotRun         Extent = "not run"
)

// Checker is a TLA+ checker: TLC if that is set, and else tla-checker.
type Checker struct {
	TLC     *tla.TLC
	Session *tla.Session
	Whole   int    // the most states that tla-checker is given to search
	Out     string // the folder for schedules

	sides lockstep.Sides
}

// Result is the outcome of one configuration. Its verdict is Holds if all went as expected.
type Result struct {
	verdict.Result
	Gap      gap.Gap // its kind is NeedsTool if tla-checker cannot run the configuration at all
	Version  string  // of TLC
	Broken   string  // the invariant or property that broke in the spec, or ""
	Extent   Extent
	Sampled  int      // states, where the extent is Sample
	NeedsTLC []string // what tla-checker left out

	States, Transitions int // of the whole graph, where it is known
	Cover               explore.Coverage

	Counterexample *verdict.Violation
	Finding        bool // the counterexample breaks at the default unit
}

// run is the check of one configuration.
type run struct {
	*Checker
	*projection
	setup    *Setup
	result   Result
	complete bool          // the model's graph
	shortest []explore.Arc // to a break in the model, if one is known
	ending   string        // of the spec's counterexample, if it goes on for ever
}

// Check runs one configuration. A failure of the checker makes the result inconclusive.
func (c *Checker) Check(ctx context.Context, setup *Setup) *Result {
	r := &run{Checker: c, projection: newProjection(setup), setup: setup, result: Result{Extent: NotRun}}
	violations, err := r.check(ctx)
	var d *difference
	if errors.As(err, &d) && r.hasTwins(d.state()) {
		err = fmt.Errorf("a restored node made two blocks that only their hashes order, which the spec cannot compute; it may be for that reason that %s", d.detail)
	} else if d != nil {
		var v verdict.Violation
		if v, err = r.tell(ctx, d); err == nil {
			violations = append(violations, v)
		}
	}
	var reason gap.Gap
	switch {
	case ctx.Err() != nil && err != nil:
		reason = gap.Interrupt
	case err != nil:
		reason = gap.New(gap.Failed, "%v", err)
	case len(setup.Config.Invariants)+len(setup.Config.Properties) == 0:
		reason = gap.New(gap.Untested, "it lists no invariant or property")
	case r.result.Extent == NotRun && violations == nil:
		reason = gap.New(gap.NeedsTool, "only TLC can check it")
	}
	r.result.Gap, r.result.Result = reason, reason.Result(violations)
	return &r.result
}

func (r *run) check(ctx context.Context) ([]verdict.Violation, error) {
	if r.TLC == nil {
		for _, property := range r.setup.Config.Properties {
			r.result.NeedsTLC = append(r.result.NeedsTLC, property.Text)
		}
		if len(r.setup.Config.Invariants) == 0 || slices.Contains(r.result.NeedsTLC, r.setup.Expect) {
			return nil, nil
		}
	}
	limit := LargestGraph
	if r.setup.Expect != "" {
		limit = largestHunt
	}
	breaking, complete := r.Grow(ctx, limit, func(arc *explore.Arc) bool { return r.brokenInModel(arc) != "" })
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	if r.complete = complete; complete {
		r.result.States, r.result.Transitions = len(r.States), r.Transitions()
	} else if breaking != nil {
		r.shortest = append(r.PathTo(breaking.From), *breaking)
	}
	path, err := r.askChecker(ctx)
	switch {
	case err != nil, r.result.Extent == NotRun:
		return nil, err
	case r.result.Broken != "":
		return r.judgeBreak(ctx, path)
	case r.shortest != nil:
		return nil, r.missedBreak()
	case r.result.Extent == Sample && slices.Contains(r.setup.SpecOnly, r.setup.Expect):
		return nil, fmt.Errorf("%s holds in the sample; only TLC, or a larger --whole, can search for its counterexample", r.setup.Expect)
	case r.setup.Expect != "":
		return nil, &difference{detail: fmt.Sprintf("%s is expected to break, but holds", r.setup.Expect)}
	case r.complete:
		violations, err := r.cover(ctx)
		return violations, cmp.Or(err, r.untested(&explore.Result{Highest: r.Highest()}))
	}
	return nil, nil
}

// untested refuses to pass a listed invariant that had nothing to judge.
func (r *run) untested(found *explore.Result) error {
	if len(found.Tested(r.setup.Invariants)) < len(r.setup.Invariants) {
		return errors.New(explore.LedgersUntested.String())
	}
	return nil
}

// brokenInModel returns the first formula that the checker is to judge and that a transition breaks.
func (r *run) brokenInModel(arc *explore.Arc) string {
	lists := [][]tla.Word{r.setup.Config.Invariants, r.setup.Config.Properties}
	if r.TLC == nil {
		lists = lists[:1]
	}
	for _, formulas := range lists {
		for _, formula := range formulas {
			if r.breaks(arc, formula.Text) {
				return formula.Text
			}
		}
	}
	return ""
}

func (r *run) breaks(arc *explore.Arc, formula string) bool {
	if formula == roundsStayLow && arc.Edge != nil {
		return slices.ContainsFunc(arc.Edge.To.State.Slots, func(s traces.Slot) bool { return s.Round >= uint64(r.setup.Bounds.Rounds) })
	}
	return arc.Breaks(protocolName(formula))
}

func (r *run) missedBreak() error {
	return &difference{r.shortest, fmt.Sprintf("%s is broken here in the model, but not in the spec", r.brokenInModel(&r.shortest[len(r.shortest)-1]))}
}

// askChecker compares as much as the checker can bear, and returns the path to a break in the spec, if any.
func (r *run) askChecker(ctx context.Context) ([]explore.Arc, error) {
	if r.TLC != nil {
		workers := 1
		if !r.complete && r.shortest == nil {
			workers = runtime.GOMAXPROCS(0)
		}
		outcome, version, err := r.TLC.Check(ctx, r.setup.Job, workers, r.complete)
		if r.result.Version = version; err != nil {
			return nil, err
		}
		return r.compare(ctx, outcome)
	}
	job := tla.Prepare(r.setup.Job)
	switch {
	case len(r.States) <= r.Whole && (r.complete || r.shortest != nil):
		// It may meet a break later in its level than the model did.
		outcome, err := r.Session.Check(job, 4*len(r.States)+100)
		if err != nil {
			return nil, r.explain(job, err)
		}
		return r.compare(ctx, outcome)
	case r.shortest != nil:
		r.result.Extent = Counterexample
		return r.walk(job)
	case r.complete:
		return r.sample(job)
	}
	r.result.NeedsTLC = append(r.result.NeedsTLC, "all of it")
	return nil, nil
}

// explain looks for a difference behind a search that failed, as one does if the spec's graph is far larger.
func (r *run) explain(job *tla.Prepared, failure error) error {
	states := make([]int, len(r.States))
	for i := range states {
		states[i] = i
	}
	var d *difference
	if errors.As(r.sameSteps(r.Session, job, states), &d) {
		return d
	}
	return failure
}

func (r *run) compare(ctx context.Context, outcome *tla.Outcome) ([]explore.Arc, error) {
	switch {
	case outcome.Broken != "":
		r.result.Extent, r.result.Broken, r.ending = Counterexample, outcome.Broken, outcome.Ending
		if listed := r.setup.Config.Properties; outcome.Broken == tla.Temporal && len(listed) == 1 {
			r.result.Broken = listed[0].Text
		}
		return r.follow(outcome.Trace)
	case r.shortest != nil:
		r.result.Extent = Counterexample
		return nil, nil
	case r.complete:
		r.result.Extent = Whole
		return nil, r.sameGraph(outcome.Graph)
	}
	r.result.Extent, r.result.States, r.result.Transitions = Counts, outcome.States, outcome.Transitions
	const memory = 4 << 30
	found := explore.Search(ctx, r.setup.Problem, explore.Limits{Memory: memory})
	switch {
	case found.Gap.Open():
		return nil, errors.New(found.Gap.String())
	case len(found.Counterexamples) > 0:
		return nil, &difference{detail: fmt.Sprintf("%s breaks in the model, but not in the spec; becp explore --config shows how", found.Counterexamples[0].Invariant)}
	case found.States != int64(outcome.States) || found.Transitions != int64(outcome.Transitions):
		return nil, &difference{detail: fmt.Sprintf("the spec has %d states and %d transitions, and the model %d and %d",
			outcome.States, outcome.Transitions, found.States, found.Transitions)}
	}
	return nil, r.untested(found)
}

// walk has tla-checker confirm each step of the model's counterexample, and returns it as far as the spec's first break.
func (r *run) walk(job *tla.Prepared) ([]explore.Arc, error) {
	states := []int{0}
	for _, arc := range r.shortest {
		states = append(states, arc.To)
	}
	return r.question(job, states[:len(r.shortest)], states)
}

func (r *run) sample(job *tla.Prepared) ([]explore.Arc, error) {
	var states []int
	picker := newSampler(&r.setup.Rules)
	for state := range r.States {
		if picker.wants(r.Arcs(state)) {
			states = append(states, state)
		}
	}
	r.result.Extent, r.result.Sampled = Sample, len(states)
	r.result.NeedsTLC = append(r.result.NeedsTLC, "the other states")
	return r.question(job, states, states)
}

// question compares the transitions out of some states, and evaluates the invariants in some.
func (r *run) question(job *tla.Prepared, expanded, judged []int) ([]explore.Arc, error) {
	if err := r.sameSteps(r.Session, job, expanded); err != nil {
		return nil, err
	}
	for _, state := range judged {
		broken, err := r.Session.Broken(job, r.state(state))
		if err != nil {
			return nil, err
		}
		if len(broken) > 0 {
			r.result.Broken = broken[0]
			return r.PathTo(state), nil
		}
	}
	return nil, nil
}
