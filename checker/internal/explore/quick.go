package explore

// This file is the quick pass that becp check and becp audit share.

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// The right model needs a second or two, but a fault can inflate its states without end.
// Limits on states end that, so that a busy machine gets the same verdict. The clock is a last resort.
const (
	quickPatience = 150 * time.Second
	quickMemory   = 1 << 30
	quickLasting  = 400_000 // states; four times what the right model has
	quickFallback = 250_000
	quickStates   = 2_000_000
)

// Quick is a few small searches, which judge every invariant that applies, claimed or not.
type Quick struct {
	Rules    traces.Rules  // must be valid
	Workers  int           // 0 is one for each core
	Patience time.Duration // for all searches together; 0 is the default

	model StepFunc
}

// Pass is the sum of the quick searches.
type Pass struct {
	Searches []string // the bounds of each
	States   int64
	Tested   []traces.Invariant
	Breaks   []Break // the shortest for each invariant, shortest first
	Gap      gap.Gap
}

// Bounds words all the searches in one line.
func (p *Pass) Bounds() string { return strings.Join(p.Searches, "; ") }

// Break is a counterexample that a replay in lockstep has confirmed.
type Break struct {
	lockstep.Break
	Schedule *traces.Schedule
}

func quickBounds(base traces.Base) []Bounds {
	if base == traces.Quorum {
		return []Bounds{
			{Nodes: 3, Blocks: 3, Heights: 1, Rounds: 3, Time: 1},
			{Nodes: 3, Proposers: []traces.NodeID{0, 1}, Blocks: 4, Heights: 2, Rounds: 2, Restarts: 1},
			{Nodes: 4, Proposers: []traces.NodeID{0, 1}, Blocks: 2, Heights: 1, Rounds: 1},
			{Nodes: 3, Proposers: []traces.NodeID{0, 1}, Blocks: 3, Heights: 2, Rounds: 2, InFlight: 1, Loss: true}, // with no reduction
			{Nodes: 3, Proposers: []traces.NodeID{0, 1}, Blocks: 2, Heights: 2, Rounds: 1, Changes: 1},
			{Nodes: 3, Proposers: []traces.NodeID{0, 1}, Blocks: 2, Heights: 1, Rounds: 1, Restores: 1, InFlight: 1, Loss: true},
		}
	}
	return []Bounds{
		{Nodes: 3, Blocks: 4, Heights: 2, Ticks: 2, InFlight: 1},
		{Nodes: 2, Blocks: 2, Heights: 2, Ticks: 2, Loss: true, Restarts: 1},
	}
}

// Run returns what was found, even if a limit or the context ends the searches early.
func (q Quick) Run(ctx context.Context) *Pass {
	patience := cmp.Or(q.Patience, quickPatience)
	timed, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	var (
		pass   Pass
		sum    Result
		bounds []string
		judged = Judged(&q.Rules)
	)
	for _, b := range quickBounds(q.Rules.Base) {
		found := Search(timed, Problem{Rules: q.Rules, Bounds: b, Invariants: judged, Model: q.model}, Limits{Workers: q.Workers, Memory: quickMemory, Fallback: quickFallback, Lasting: quickLasting, States: quickStates})
		if found.Gap.Kind == gap.Interrupted && ctx.Err() == nil {
			found.Gap = gap.New(gap.Limit, "the exhaustive searches did not end within the limit of %v", patience)
		}
		words := found.Bounds
		if found.Gap.Open() {
			words += " (unfinished)"
		}
		bounds, pass.States, pass.Gap = append(bounds, words), pass.States+found.States, cmp.Or(pass.Gap, found.Gap)
		sum.Highest, sum.Counterexamples = max(sum.Highest, found.Highest), append(sum.Counterexamples, found.Counterexamples...)
	}
	if sum.Highest == 0 && !pass.Gap.Open() {
		bounds = append(bounds, "no block is confirmed so soon, so the ledgers are untested")
	}
	pass.Searches, pass.Tested = bounds, sum.Tested(judged)
	for _, c := range sum.Counterexamples {
		pass.confirm(c)
	}
	slices.SortStableFunc(pass.Breaks, func(a, b Break) int { return a.Step - b.Step })
	return &pass
}

// confirm takes no context, because a shortest counterexample is short.
func (p *Pass) confirm(c Counterexample) {
	world, err := lockstep.Run(context.Background(), c.Schedule, lockstep.Sides{}, nil)
	if err != nil || world.Broke(c.Invariant) == nil {
		p.Gap = cmp.Or(p.Gap, gap.New(gap.Failed, "%s seemed to break, but does not when its schedule is replayed", c.Invariant))
		return
	}
	b := Break{*world.Broke(c.Invariant), c.Schedule}
	if i := slices.IndexFunc(p.Breaks, func(other Break) bool { return other.Invariant == b.Invariant }); i < 0 {
		p.Breaks = append(p.Breaks, b)
	} else if b.Step < p.Breaks[i].Step {
		p.Breaks[i] = b
	}
}
