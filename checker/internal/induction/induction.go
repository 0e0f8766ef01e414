// Package induction runs the inductive step of the proof on the real code.
//
// A search from the initial state meets only the states that a short run of a small cluster
// reaches. This package instead puts a node into a well-formed state, reachable or not, gives the
// model and the core one input, and demands that the step refines the abstract protocol and that
// the two agree. It tries every small state and message, and then random large ones.
package induction

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// StepFunc is the shape of model.Node.Step.
type StepFunc func(model.Node, traces.State, traces.Input, traces.Ledger) (traces.State, traces.Output)

// Plan describes a run. The same plan always gives the same failures.
type Plan struct {
	Rules   traces.Rules // valid quorum rules; their fractions, committee and fresh-pull are also varied
	Seed    uint64       // of the random states
	Workers int          // 0 means one for each core
	Model   StepFunc     // nil is the real one
}

// Failure is a step that broke an invariant, from a state that no run need reach.
type Failure struct {
	Invariant traces.Invariant
	Detail    string
	Story     []string
	Rules     traces.Rules // the variant of the plan's that it ran under
	Members   int          // the founders
	Seats     int
	// Step is the failing one, or nil if the fault lies in no one step.
	Step *traces.Transition
}

// Result is the outcome of a run.
type Result struct {
	Bounds   []string // a phrase for each family of states
	Steps    int64
	Failures []Failure // at most one for each invariant, from the smallest states that show any
	Gap      gap.Gap
}

// job is a share of the work. Its trials have one cluster, and so one order of blocks.
type job struct {
	*setting
	run func(*bench)
}

// family is a kind of states.
type family struct {
	bounds string
	jobs   []job
}

// Run takes the steps until all are done, one fails, or the context ends.
func Run(ctx context.Context, plan Plan) *Result {
	if plan.Model == nil {
		plan.Model = lockstep.StepModel
	}
	result := &Result{}
	var jobs []job
	for _, f := range []family{pairs(plan.Rules), chains(plan.Rules), thresholds(plan.Rules), aged(plan.Rules), ties(plan.Rules, plan.Seed), walks(plan.Rules, plan.Seed)} {
		result.Bounds, jobs = append(result.Bounds, f.bounds), append(jobs, f.jobs...)
	}
	if f := cmp.Or(checkOverlap(plan.Rules), checkHash(plan.Rules, model.HashOf)); f != nil {
		result.Failures = []Failure{*f}
		return result
	}
	var (
		mu        sync.Mutex
		next, end = 0, len(jobs) // a failure ends the list, so the first one wins whoever finishes first
		workers   sync.WaitGroup
	)
	for range cmp.Or(plan.Workers, runtime.GOMAXPROCS(0)) {
		workers.Go(func() {
			mu.Lock()
			defer mu.Unlock()
			for next < end && ctx.Err() == nil {
				i := next
				next++
				mu.Unlock()
				b := &bench{setting: jobs[i].setting, step: plan.Model}
				jobs[i].run(b)
				mu.Lock()
				if result.Steps += b.steps; b.failures != nil && i < end {
					result.Failures, end = b.failures, i
				}
			}
		})
	}
	workers.Wait()
	if next < end {
		result.Gap = gap.New(gap.Interrupted, "interrupted during the inductive step")
	}
	return result
}

// checkOverlap looks for a size at which the one assumption about quorums fails.
func checkOverlap(rules traces.Rules) *Failure {
	p, a := rules.PropagationQuorum, rules.AgreementQuorum
	for seats := 1; p+a < traces.One && seats <= cmp.Or(rules.Committee, core.MaxMembers); seats++ {
		if !refinement.Overlap(seats, p, a) {
			return assumptionFails(rules, seats, refinement.QuorumsOverlap, fmt.Sprintf("with %d seats, a Propagation quorum of %d and an Agreement quorum of %d need not share a node",
				seats, refinement.Quorum(seats, p), refinement.Quorum(seats, a)))
		}
	}
	return nil
}

// checkHash demands that a hash covers every field, since every other check takes blocks with one hash for one block.
func checkHash(rules traces.Rules, hashOf func(*traces.Block) traces.Hash) *Failure {
	type field struct {
		name  string
		bytes int
		flip  func(b *traces.Block, i int)
	}
	plain := traces.Block{Height: 1, Change: traces.Change{Kind: traces.Promote}}
	for _, f := range []field{
		{"height", 8, func(b *traces.Block, i int) { b.Height ^= 2 << (8 * i) }},
		{"proposer", 4, func(b *traces.Block, i int) { b.Proposer ^= 1 << (8 * i) }},
		{"time", 8, func(b *traces.Block, i int) { b.Time ^= 1 << (8 * i) }},
		{"parent", len(plain.Parent), func(b *traces.Block, i int) { b.Parent[i] ^= 1 }},
		{"payload", len(plain.Payload), func(b *traces.Block, i int) { b.Payload[i] ^= 1 }},
		{"kind of change", 1, func(b *traces.Block, _ int) { b.Change.Kind = traces.Remove }},
		{"changed node", 4, func(b *traces.Block, i int) { b.Change.Node ^= 1 << (8 * i) }},
	} {
		for i := range f.bytes {
			other := plain
			if f.flip(&other, i); hashOf(&other) == hashOf(&plain) {
				return assumptionFails(rules, 3, refinement.HashesDiffer, fmt.Sprintf("two blocks that differ in their %s have one hash", f.name))
			}
		}
	}
	return nil
}

func assumptionFails(rules traces.Rules, seats int, guard refinement.Guard, what string) *Failure {
	f := refinement.Failure{Guard: guard, What: what}
	return &Failure{Invariant: traces.Refinement, Detail: f.String(), Rules: rules, Members: seats, Seats: seats}
}

// fractions are pairs whose quorums overlap: lopsided ones, the extremes, and ones that floating point rounds down.
var fractions = [][2]traces.Fraction{
	{700_000_000, 300_000_000}, {290_000_000, 710_000_000}, {666_666_667, 333_333_333}, {430_000_000, 570_000_000},
	{0, traces.One - 1}, {traces.One - 1, 0},
}

// withFractions lists the rules under their own fractions, and then under the others.
func withFractions(rules traces.Rules) []traces.Rules {
	variants := slices.Repeat([]traces.Rules{rules}, 1+len(fractions))
	for i, pair := range fractions {
		variants[i+1].PropagationQuorum, variants[i+1].AgreementQuorum = pair[0], pair[1]
	}
	return variants
}
