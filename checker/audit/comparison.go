package audit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/traces"
)

// stepsPerComparison paces the progress bar: seven checks, the verdicts and the differences.
const stepsPerComparison = 7 + 2

// comparison is the work behind one Comparison.
type comparison struct {
	*audit
	Comparison
	base, head *subject
	stored     []probe.Schedule // of both sides, so that deleting one hides nothing
}

func (c *comparison) sides() []*subject { return []*subject{c.base, c.head} }

func (c *comparison) describe(ctx context.Context) error {
	for _, s := range []*subject{c.head, c.base} {
		response, err := s.ask(ctx, probe.Request{Op: probe.Describe})
		if err == nil && response.Description == nil {
			err = errors.New("it did not describe its rules")
		}
		if err != nil && s.code.Code != runningBinary {
			return fmt.Errorf("%v: %w", s.code.Side, err)
		} else if err != nil {
			return err
		}
		s.Description, s.finds = *response.Description, map[traces.Invariant][]probe.Find{}
		for _, schedule := range response.Schedules {
			if !slices.ContainsFunc(c.stored, func(other probe.Schedule) bool { return sameSchedule(schedule, other) }) {
				c.stored = append(c.stored, schedule)
			}
		}
	}
	// Progress is the one invariant that rules escape by not claiming it.
	// The head is held to it if the base was, and the base too if the head has only added the claim.
	if c.base.judges(traces.Progress) || c.head.judges(traces.Progress) && c.head.Base != traces.Quorum {
		for _, s := range c.sides() {
			s.rules.Progress, s.Judged = true, append(s.Judged, traces.Progress)
		}
	}
	c.noteDropped()
	c.Comparison = Comparison{Rules: Pair[string]{c.base.Name, c.head.Name}, Differences: []Difference{}, Costs: []Cost{}}
	return nil
}

func sameSchedule(a, b probe.Schedule) bool {
	return a.Nodes == b.Nodes && a.Spares == b.Spares && slices.Equal(a.Steps, b.Steps)
}

func (c *comparison) run(ctx context.Context) error {
	c.checkBoth(ctx, "replayed", probe.Request{Op: probe.Replay, Schedules: c.stored})
	c.checkBoth(ctx, "fuzzed", probe.Request{Op: probe.Fuzz, Seed: c.Seed, Runs: c.Runs, Workers: c.Workers})
	c.checkBoth(ctx, "explored", probe.Request{Op: probe.Explore})
	c.induct(ctx)
	c.hunt(ctx)
	if c.NoSpec {
		c.specSkipped = "left out on request"
		c.onBoth("spec", func(*subject) string { return notChecked })
	} else {
		c.checkBoth(ctx, "spec", probe.Request{Op: probe.Spec})
	}
	c.onBoth("simulated", func(s *subject) string { return c.simulate(ctx, s) })
	c.Costs = compareCosts(c.base.costs, c.head.costs)
	err := c.judge(ctx)
	c.specSkipped = cmp.Or(c.specSkipped, c.head.skipped, c.base.skipped)
	c.gaps = slices.Concat(c.gaps, c.base.gaps, c.head.gaps)
	if c.advance(); err != nil {
		return err
	}
	defer c.advance()
	return c.contrast(ctx)
}

func (c *comparison) checkBoth(ctx context.Context, name string, request probe.Request) {
	c.onBoth(name, func(s *subject) string { return s.check(ctx, request).Bounds })
}

// onBoth runs a check on the two sides, and notes its bounds. They run at once, since not all of a check is parallel.
func (c *comparison) onBoth(name string, check func(*subject) (bounds string)) {
	bound := Bound{Check: name}
	var base sync.WaitGroup
	if base.Go(func() { bound.Base = check(c.base) }); c.Workers == 1 {
		base.Wait()
	}
	bound.Head = check(c.head)
	base.Wait()
	c.Bounds = append(c.Bounds, bound)
	c.advance()
}
