package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

type outcome string

const (
	caught    outcome = "caught"
	survived  outcome = "SURVIVED"
	undecided outcome = "INCONCLUSIVE" // no check caught it, and one did not reach its end
	invalid   outcome = "ERROR"        // the mutant is not the fault that it claims to be
)

type result struct {
	*mutant
	outcome  outcome
	attempts []attempt
	err      error // why it is invalid
}

// control runs on the unmutated tree each check that the mutants may need. One that does not pass there can prove nothing.
func (l *lab) control(ctx context.Context, mutants []mutant, log io.Writer) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(runtime.GOMAXPROCS(0))
	for _, c := range l.ladder {
		if !slices.ContainsFunc(mutants, func(m mutant) bool { return checksFor(&m, []check{c}) != nil }) {
			continue
		}
		group.Go(func() error {
			attempts, err := l.try(ctx, &mutant{}, []check{c})
			switch {
			case err != nil:
				return fmt.Errorf("%s, with no mutant: %w", c.name, err)
			case attempts[0].Verdict != verdict.Holds:
				return fmt.Errorf("with no mutant, %s", attempts[0].explain())
			}
			fmt.Fprintf(log, "with no mutant, %s\n", attempts[0].explain())
			return nil
		})
	}
	return group.Wait()
}

// measure tries the mutants, one on each core, and logs each result as it comes.
func (l *lab) measure(ctx context.Context, mutants []mutant, log io.Writer) []result {
	results := make([]result, len(mutants))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i := range mutants {
		group.Go(func() error {
			m := &mutants[i]
			attempts, err := l.try(ctx, m, checksFor(m, l.ladder))
			if results[i] = judge(m, attempts, err); ctx.Err() == nil {
				fmt.Fprint(log, results[i].explain())
			}
			return nil
		})
	}
	_ = group.Wait() // each result has its own error
	return results
}

func judge(m *mutant, attempts []attempt, err error) result {
	r := result{mutant: m, attempts: attempts, err: err}
	some := func(is func(attempt) bool) bool { return slices.ContainsFunc(attempts, is) }
	switch {
	case err != nil:
		r.outcome = invalid
	case len(attempts) == 0:
		r.outcome, r.err = invalid, errors.New("no check watches the files that it edits")
	case m.area() == both && some(func(a attempt) bool { return a.Broke == traces.Conformance }):
		r.outcome, r.err = invalid, errors.New("the model and the core differ, so its edits are not alike")
	case some(func(a attempt) bool { return a.Verdict == verdict.Violated }):
		r.outcome = caught
	case some(func(a attempt) bool { return a.Verdict != verdict.Holds }):
		r.outcome = undecided
	default:
		r.outcome = survived
	}
	return r
}
