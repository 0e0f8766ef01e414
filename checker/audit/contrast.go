package audit

// This file looks for the shortest schedule on which the two sides behave differently.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/internal/fuzz/shrink"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

const (
	contrastShare = 10   // one schedule is run on both sides for this many that each side fuzzes
	mostContrasts = 5000 // from each side's adversary
	contenders    = 3    // schedules that are shrunk, since the earliest difference need not shrink best
)

// aspect is a way in which the sides can differ.
type aspect string

const (
	inLedgers aspect = "ledgers"
	inState   aspect = "inner state"
)

// parting says how many steps the sides take until they differ: in their ledgers, and in any way. 0 is never.
type parting map[aspect]int

func (c *comparison) contrast(ctx context.Context) error {
	schedules, err := c.candidates(ctx)
	var partings []parting
	if err == nil {
		partings, err = c.part(ctx, schedules)
	}
	bound := fmt.Sprintf("%d schedules, step by step against the other side", len(partings))
	shortest := map[aspect]*probe.Schedule{}
	for _, in := range []aspect{inLedgers, inState} {
		if err == nil {
			shortest[in], err = c.shortest(ctx, schedules, partings, in)
		}
	}
	if ledgers := shortest[inLedgers]; ledgers != nil && (shortest[inState] == nil || len(ledgers.Steps) <= len(shortest[inState].Steps)) {
		delete(shortest, inState)
	}
	for _, in := range slices.Sorted(maps.Keys(shortest)) {
		if s := shortest[in]; s != nil && err == nil {
			var accounts [2]*probe.Account
			if accounts, err = c.accounts(ctx, s); err != nil {
				break
			}
			if err := c.addDifference(s, in, accounts); err != nil {
				return err
			}
		}
	}
	if err != nil {
		bound, c.gaps = "not finished", append(c.gaps, gap.New(gap.Failed, "the search for differences under %s: %v", c.head.Name, err))
	}
	c.Bounds = append(c.Bounds, Bound{"contrasted", Pair[string]{bound, bound}})
	c.contrasted = err == nil
	return nil
}

// candidates come from the adversaries of both sides, since each aims at its own rules.
func (c *comparison) candidates(ctx context.Context) ([]probe.Schedule, error) {
	schedules, members := slices.Clone(c.stored), c.base.Members && c.head.Members
	for i, s := range c.sides() {
		for _, name := range slices.Sorted(maps.Keys(s.finds)) {
			schedules = append(schedules, s.witnesses(name)[:min(len(s.witnesses(name)), contenders)]...)
		}
		runs := min(1+c.Runs/contrastShare/2, mostContrasts)
		response, err := s.ask(ctx, probe.Request{Op: probe.Generate, Seed: c.Seed + uint64(i), Runs: runs, Members: members})
		if err != nil {
			return nil, fmt.Errorf("the %s: %w", s.role, err)
		}
		schedules = append(schedules, response.Schedules...)
	}
	if !members {
		schedules = withFixedMembers(schedules)
	}
	// A heal is one line for thousands of steps, which would make any schedule look short.
	for i, s := range schedules {
		if heal := slices.IndexFunc(s.Steps, func(step traces.Step) bool { return step.Kind == traces.StepHeal }); heal >= 0 {
			schedules[i].Steps = s.Steps[:heal]
		}
	}
	return schedules, nil
}

func (c *comparison) part(ctx context.Context, schedules []probe.Schedule) ([]parting, error) {
	var behaviours [2][]probe.Behaviour
	for i, s := range c.sides() {
		response, err := s.ask(ctx, probe.Request{Op: probe.Observe, Schedules: schedules})
		if err == nil && len(response.Behaviours) != len(schedules) {
			err = errors.New("it did not observe every schedule")
		}
		if err != nil {
			return nil, fmt.Errorf("the %s: %w", s.role, err)
		}
		behaviours[i] = response.Behaviours
	}
	partings := make([]parting, len(schedules))
	for i := range partings {
		base, head := behaviours[0][i], behaviours[1][i]
		partings[i] = parting{inLedgers: firstDifference(base.Ledgers, head.Ledgers), inState: firstDifference(base.States, head.States)}
	}
	return partings, nil
}

func firstDifference(a, b []uint32) int {
	for i := range min(len(a), len(b)) {
		if a[i] != b[i] {
			return i + 1
		}
	}
	return 0
}

func (c *comparison) shortest(ctx context.Context, schedules []probe.Schedule, partings []parting, in aspect) (*probe.Schedule, error) {
	var cut []probe.Schedule
	for i, s := range schedules {
		if steps := partings[i][in]; steps > 0 {
			cut = append(cut, s.Cut(steps))
		}
	}
	if cut == nil {
		return nil, nil
	}
	shorter := func(a, b probe.Schedule) int { return len(a.Steps) - len(b.Steps) }
	slices.SortStableFunc(cut, shorter)
	cut = slices.CompactFunc(cut, sameSchedule)
	cut = cut[:min(len(cut), contenders)]
	for i := range cut {
		var failure error
		goal := func(w *lockstep.World, steps []traces.Step) int {
			var partings []parting
			if failure == nil {
				partings, failure = c.part(ctx, []probe.Schedule{{Nodes: w.Founders(), Spares: w.Members() - w.Founders(), Steps: steps}})
			}
			if failure != nil {
				return 0
			}
			return partings[0][in]
		}
		// This build's world only names the messages, which are the same under all rules.
		shrunk := shrink.Until(ctx, cut[i].Under(traces.Preset(traces.Quorum)), lockstep.Sides{}, goal)
		if err := cmp.Or(failure, ctx.Err()); err != nil {
			return nil, err
		}
		cut[i] = *probe.WithoutRules(shrunk)
	}
	return new(slices.MinFunc(cut, shorter)), nil
}

func (c *comparison) accounts(ctx context.Context, schedule *probe.Schedule) (accounts [2]*probe.Account, err error) {
	for i, s := range c.sides() {
		response, err := s.ask(ctx, probe.Request{Op: probe.Tell, Schedules: []probe.Schedule{*schedule}})
		if err == nil && response.Account == nil {
			err = errors.New("it gave no account")
		}
		if err != nil {
			return accounts, fmt.Errorf("the %s: %w", s.role, err)
		}
		accounts[i] = response.Account
	}
	return accounts, nil
}

func (c *comparison) addDifference(s *probe.Schedule, in aspect, accounts [2]*probe.Account) error {
	base, head := accounts[0], accounts[1]
	last := s.Steps[len(s.Steps)-1]
	if last.Kind.OnLink() {
		last.Node = last.Peer
	}
	d := Difference{
		In: string(in), Nodes: s.Nodes, Steps: len(s.Steps), Stories: Pair[[]string]{base.Story, head.Story},
		Detail: fmt.Sprintf("at node %d, %s", last.Node, firstFact(base.Facts, head.Facts)),
	}
	var baseErr, headErr error
	d.Files.Base, d.Replay.Base, baseErr = c.save(c.base, "differs", base.File)
	d.Files.Head, d.Replay.Head, headErr = c.save(c.head, "differs", head.File)
	c.Differences = append(c.Differences, d)
	return errors.Join(baseErr, headErr)
}

// firstFact words the first fact on which two accounts disagree.
func firstFact(base, head []probe.Fact) string {
	value := func(facts []probe.Fact, name string) string {
		if i := slices.IndexFunc(facts, func(f probe.Fact) bool { return f.Name == name }); i >= 0 {
			return facts[i].Value
		}
		return "absent"
	}
	for _, fact := range slices.Concat(base, head) {
		if before, after := value(base, fact.Name), value(head, fact.Name); before != after {
			return fmt.Sprintf("%s is %s on the base, and %s on the head", fact.Name, before, after)
		}
	}
	return "two blocks that read alike differ in their parent or payload"
}
