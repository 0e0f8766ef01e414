package explore

// This file chooses the strongest search that is sound for the model at hand.

import (
	"cmp"
	"context"
	"runtime"
	"slices"

	"github.com/becp/becp/checker/internal/gap"
)

const (
	defaultFallback = 5_000_000 // states
	mostInFlight    = 3         // of a search that stands in for a lasting network
)

// Search visits every reachable state, unless every invariant breaks or a limit is met first.
//
// The reductions of a lasting network know the rules, so a changed model may belie them.
// Search then falls back to a search that needs none, and Result.Bounds says so.
func Search(ctx context.Context, p Problem, limits Limits) *Result {
	limits.Workers = min(cmp.Or(limits.Workers, runtime.GOMAXPROCS(0)), batchChunks)
	limits.Fallback = cmp.Or(limits.Fallback, defaultFallback)
	if p.Own != nil && p.Bounds.lasting(&p.Rules) {
		return searchInFlight(ctx, p, limits, "an invariant of your own may look at ticks and messages")
	}
	if !p.Bounds.lasting(&p.Rules) {
		return &searchOnce(ctx, p, limits, maxStates).Result
	}
	s := searchOnce(ctx, p, limits, cmp.Or(limits.Lasting, maxStates))
	if limits.Lasting > 0 && s.Gap.Kind == gap.Limit {
		return searchInFlight(ctx, p, limits, s.Gap.String()).keeping(&s.Result)
	}
	belied := !p.Unreduced && !s.guessesHold(ctx, limits.Workers)
	found := &s.Result
	if belied && !s.sendingMatters.Load() {
		p.Unreduced = true
		s = searchOnce(ctx, p, limits, limits.Fallback)
		s.Bounds += " (with alike and spent messages kept, since this model tells them apart)"
		found = s.keeping(found)
	}
	switch {
	case ctx.Err() != nil:
		found.Gap = gap.Interrupt // even after the last state, since the guesses may be unconfirmed
	case s.sendingMatters.Load():
		found = searchInFlight(ctx, p, limits, "in this model it matters when a message is sent").keeping(found)
	case belied && found.Gap.Kind == gap.Limit:
		found = searchInFlight(ctx, p, limits, "this model tells alike or spent messages apart").keeping(found)
	}
	return found
}

// searchInFlight takes every send and loss as a step of its own, and so assumes nothing of the model.
// It allows as many messages in flight as the limit on states will bear, and at least one.
func searchInFlight(ctx context.Context, p Problem, limits Limits, why string) *Result {
	p.Bounds.InFlight, p.Bounds.Loss = 1, true
	found := &searchOnce(ctx, p, limits, maxStates).Result
	// One more message multiplies the states at least so, and a search that cannot end is not worth starting.
	const growth = 4
	for p.Bounds.InFlight < mostInFlight && !found.Gap.Open() && found.States*growth <= limits.Fallback {
		p.Bounds.InFlight++
		wider := &searchOnce(ctx, p, limits, limits.Fallback).Result
		if wider.Gap.Open() {
			found.keeping(wider)
			break
		}
		found = wider.keeping(found)
	}
	found.Bounds += " (in place of any number in flight, since " + why + ")"
	return found
}

// keeping adds the counterexamples that only another search found. A
// search that cannot show that an invariant holds may still show that it breaks.
func (r *Result) keeping(other *Result) *Result {
	for _, c := range other.Counterexamples {
		if !slices.ContainsFunc(r.Counterexamples, func(own Counterexample) bool { return own.Invariant == c.Invariant }) {
			r.Counterexamples = append(r.Counterexamples, c)
		}
	}
	return r
}
