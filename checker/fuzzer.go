package checker

import (
	"context"
	"errors"
	"slices"

	"github.com/becp/becp/checker/internal/fuzz/adversary"
	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// Fuzzer is a campaign whose choices come from another engine, such as Go's own fuzzer.
// Package checkertest is built on it. It is for one goroutine.
type Fuzzer struct {
	options  FuzzOptions
	bench    *bench
	sides    lockstep.Sides
	reported []traces.Invariant
	tally    *campaign.Tally
}

// NewFuzzer returns a campaign of no runs. It has no use for the options' Seed, Runs, Time, Shard,
// Workers and Progress. The context bounds the life of an implementation's process, and so does Close.
func NewFuzzer(ctx context.Context, options FuzzOptions) (*Fuzzer, error) {
	b, err := options.prepare(ctx)
	if err != nil {
		return nil, err
	} else if b.mute.Open() {
		return nil, errors.New(b.mute.String())
	}
	tally := campaign.NewTally()
	return &Fuzzer{options, b, b.sides(ctx), options.newReport(tally).reported(), tally}, nil
}

// Attack runs one schedule, and returns the invariants that it broke. The bytes make
// the adversary's choices, so any bytes give a valid and bounded schedule.
func (f *Fuzzer) Attack(choices []byte) (broken []traces.Invariant) {
	dice := adversary.FromBytes(choices)
	plan := adversary.Plan{Rules: f.options.Rules, Nodes: f.options.Nodes, Sides: f.sides}
	plan.Faults = dice.Roll(2) == 1 || plan.Rules.Base == traces.Quorum
	if plan.Nodes == 0 {
		plan.Nodes = adversary.DrawSize(dice)
	}
	schedule, world := adversary.Attack(plan, dice)
	if world.Abandoned {
		return nil
	}
	f.tally.Add(campaign.Rank{Faults: plan.Faults, Run: f.tally.Schedules}, new(campaign.OutcomeOf(schedule, world)))
	return slices.DeleteFunc(slices.Clone(f.reported), func(name traces.Invariant) bool { return world.Broke(name) == nil })
}

// Report judges all runs so far, as Fuzz does. It shrinks each find until the context ends, and saves it.
func (f *Fuzzer) Report(ctx context.Context) (*FuzzReport, error) {
	options := f.options
	options.Runs, options.Time = f.tally.Schedules, 0
	report := options.newReport(f.tally)
	return report, options.explain(ctx, f.bench, f.tally, report)
}

// Close ends the implementation's processes.
func (f *Fuzzer) Close() { f.bench.close() }
