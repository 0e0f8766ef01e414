package audit

// This file decides which invariants a change broke or fixed. A search that
// finds a break on one side only may just have been lucky, so that is not yet enough.

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/traces"
)

const (
	retimings  = 400 // of the other side's schedules, for each disputed invariant
	huntFactor = 3   // the further campaign, as a multiple of the first
)

func (c *comparison) judge(ctx context.Context) error {
	late, cancel := evidence.Grace(ctx)
	defer cancel()
	var names []traces.Invariant
	for _, name := range slices.Concat(traces.Invariants(), []traces.Invariant{traces.Conformance}, c.head.Judged, c.base.Judged) {
		if (c.base.judges(name) || c.head.judges(name)) && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	// What the base's second look finds may be new to the head, and the other way round.
	bound := Bound{"cross-examined", Pair[string]{"nothing broke on the head alone", "nothing broke on the base alone"}}
	var examined Pair[[]traces.Invariant]
	for more := true; more; {
		onBase := c.crossExamine(ctx, late, c.base, c.head, names, &examined.Base, &bound.Base)
		more = c.crossExamine(ctx, late, c.head, c.base, names, &examined.Head, &bound.Head) || onBase
	}
	if examined.Base != nil || examined.Head != nil {
		c.Bounds = append(c.Bounds, bound)
	}
	for _, name := range names {
		o, err := c.outcome(late, name)
		if err != nil {
			return err
		}
		c.Invariants = append(c.Invariants, o)
	}
	return nil
}

// crossExamine tries harder to break, on one side, what has broken only on
// the other. It reports whether there was any such invariant that it had not yet examined.
func (c *comparison) crossExamine(ctx, late context.Context, s, other *subject, names []traces.Invariant, examined *[]traces.Invariant, bound *string) bool {
	standing := func(names []traces.Invariant) []traces.Invariant {
		return slices.DeleteFunc(slices.Clone(names), func(name traces.Invariant) bool {
			return !s.judges(name) || s.status(name) == breaks || other.status(name) != breaks
		})
	}
	disputed := slices.DeleteFunc(standing(names), func(name traces.Invariant) bool { return slices.Contains(*examined, name) })
	if len(disputed) == 0 {
		return false
	}
	*examined = append(*examined, disputed...)
	for _, name := range disputed {
		witnesses := other.witnesses(name)
		if s.check(late, probe.Request{Op: probe.Replay, Schedules: witnesses}).Incomplete == "" {
			s.withstood = append(s.withstood, name)
		}
		if witnesses = withFixedMembers(witnesses); s.status(name) != breaks && len(witnesses) > 0 && ctx.Err() == nil {
			s.check(ctx, probe.Request{Op: probe.Replay, Schedules: retime(witnesses, c.Seed, retimings)})
		}
	}
	if len(standing(disputed)) > 0 {
		s.check(ctx, probe.Request{Op: probe.Fuzz, Seed: c.Seed + 1, Runs: huntFactor * c.Runs, Workers: c.Workers})
	}
	*bound = fmt.Sprintf("the %s's schedules, %d retimings of them and %d more random schedules, in turn until these broke: %s",
		other.role, retimings, huntFactor*c.Runs, list(*examined))
	if ctx.Err() != nil {
		*bound = "interrupted"
	}
	return true
}

func (c *comparison) outcome(ctx context.Context, name traces.Invariant) (Outcome, error) {
	o := Outcome{
		Invariant: name, Pair: Pair[Status]{c.base.status(name), c.head.status(name)}, Change: unchanged,
		Claimed: Pair[bool]{slices.Contains(c.base.Claimed, name), slices.Contains(c.head.Claimed, name)},
	}
	switch {
	case o.Base == breaks && o.Head == breaks && o.Claimed.Head && !o.Claimed.Base:
		o.Change = falseClaim
	case o.Base == breaks && o.Head == breaks && o.Claimed.Head:
		o.Note = "the head claims it, but it was broken before this change"
	case o.Base == breaks && o.Head == holds:
		o.Change = fixed
		if c.onlyRetuned(ctx, c.head, c.base, name) {
			o.Change, o.Head = unsettled, unknown
			o.Note = "not fixed: no schedule was found for the head's psi, epsilon and unit, but with the base's it still breaks"
		}
	case o.Base == breaks && o.Head == unknown:
		o.Change, o.Note = unsettled, "the search of the head is incomplete"
	case o.Base != breaks && o.Head == breaks:
		c.blame(ctx, &o)
	}
	if name == traces.Refinement {
		c.weighDeparture(&o)
	}
	var err error
	switch o.Change {
	case broken, falseClaim:
		o.Evidence, err = c.evidence(ctx, c.head, name)
	case fixed:
		o.Evidence, err = c.evidence(ctx, c.base, name)
	}
	return o, err
}

// blame judges an invariant that broke on the head alone. If the base claims it, and
// withstands the head's schedules, then even an audit that was cut short has found a regression.
func (c *comparison) blame(ctx context.Context, o *Outcome) {
	switch name := o.Invariant; {
	case o.Base == irrelevant, o.Claimed.Base && slices.Contains(c.base.withstood, name):
		o.Change = broken
		return
	case o.Base == unknown:
		o.Note = "the search of the base is incomplete"
	case c.onlyRetuned(ctx, c.base, c.head, name):
		o.Base, o.Note = unknown, "no schedule was found for the base's psi, epsilon and unit, but with the head's it breaks too"
	default:
		o.Change = broken
		return
	}
	o.Change = unsettled
	if o.Claimed.Head && !o.Claimed.Base {
		o.Change = falseClaim
	}
	c.gaps = append(c.gaps, gap.New(gap.Untested, "%s breaks under %s, and may have before: %s", o.Invariant, c.head.Name, o.Note))
}

// onlyRetuned reports whether one side breaks an invariant as soon as it has the other's psi, epsilon and
// unit. Those only say how long a schedule must mislead the estimates, so a search that fails then proves little.
func (c *comparison) onlyRetuned(ctx context.Context, s, other *subject, name traces.Invariant) bool {
	if s.Tuning == nil || other.Tuning == nil || maps.Equal(s.Tuning, other.Tuning) {
		return false
	}
	rules := s.rules
	rules.Tuning = other.Tuning
	response, err := s.ask(ctx, probe.Request{Op: probe.Replay, Rules: rules, Schedules: other.witnesses(name)})
	return err == nil && slices.ContainsFunc(response.Finds, func(find probe.Find) bool { return find.Invariant == name })
}
