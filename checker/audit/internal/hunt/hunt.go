// Package hunt looks for a real fork in a model of quorum that has left the proof.
//
// The step that leaves the proof is common, but a fork needs many more steps to go just so, and random
// schedules miss it. The hunt therefore keeps an archive with one run for each situation that it has
// seen, and goes on from those that are new or near a fork, as Go-Explore does (Ecoffet et al., 2021).
// It runs the model alone, and may deliver any state that a node ever had. What it finds counts
// only once it has become an ordinary schedule that forks in lockstep.
//
// It proposes ordinary blocks, delivers and restarts. It neither changes members nor restores.
// Finding nothing says nothing.
package hunt

import (
	"cmp"
	"context"
	"math/rand/v2"
	"runtime"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// MaxNodes is the largest cluster that is hunted, since a voter set must fit one word.
const MaxNodes = 64

// turn is the steps that each size takes before the hunt looks at the results.
const turn = 20_000

var usualSizes = []int{3, 4, 5, 6, 7, 9, 12}

// Plan says what to hunt in, and for how long.
type Plan struct {
	Rules      traces.Rules
	Departures []*traces.Schedule // each ends in a step that leaves the proof
	Sizes      []int              // of further clusters in which some step leaves it
	Seed       uint64
	Steps      int64 // in all
	Workers    int   // 0 is one for each core

	model stepFunc       // nil is the model
	sides lockstep.Sides // with the same model
}

type stepFunc func(model.Node, traces.State, traces.Input, traces.Ledger) (traces.State, traces.Output)

// Result is what a hunt found. It is the same for any number of workers.
type Result struct {
	Fork  *traces.Schedule // breaks agreement at its last step; nil if none was found
	Sizes []int
	Steps int64
}

// Run hunts until it has a fork, or the steps are spent, or the context ends.
func Run(ctx context.Context, plan Plan) *Result {
	if plan.model == nil {
		plan.model = lockstep.StepModel
	}
	result := &Result{Sizes: plan.sizes()}
	var hunters []*hunter
	for _, nodes := range result.Sizes {
		hunters = append(hunters, newHunter(&plan, nodes))
	}
	for round := 0; result.Fork == nil && result.Steps < plan.Steps && ctx.Err() == nil; round++ {
		var group errgroup.Group
		group.SetLimit(cmp.Or(plan.Workers, runtime.GOMAXPROCS(0)))
		for _, h := range hunters {
			// A size at which no step has left the proof yet gets a smaller share.
			if h.departed || round%4 == 0 {
				result.Steps += turn
				group.Go(func() error { h.hunt(ctx, h.steps+turn); return nil })
			}
		}
		_ = group.Wait() // none fails
		for _, h := range hunters {
			result.Fork = cmp.Or(result.Fork, h.fork)
		}
	}
	return result
}

func (p *Plan) sizes() []int {
	const mostHinted = 4
	hinted := slices.Clone(p.Sizes)
	for _, s := range p.Departures {
		hinted = append(hinted, s.Nodes)
	}
	hinted = slices.DeleteFunc(hinted, func(n int) bool { return n < 2 || n > MaxNodes || slices.Contains(usualSizes, n) })
	slices.Sort(hinted)
	hinted = slices.Compact(hinted)
	return slices.Sorted(slices.Values(append(hinted[:min(len(hinted), mostHinted)], usualSizes...)))
}

// hunter hunts at one size.
type hunter struct {
	cluster
	random   *rand.Rand
	archive  archive
	departed bool // some run has left the proof
	fork     *traces.Schedule
}

func newHunter(plan *Plan, nodes int) *hunter {
	h := &hunter{cluster: cluster{Plan: plan, nodes: nodes}, random: rand.New(rand.NewPCG(plan.Seed, uint64(nodes)))}
	h.keep(h.start())
	// A small cluster's departure is often one of a larger cluster too, whose other nodes have heard nothing.
	for _, s := range plan.Departures {
		if s.Nodes <= nodes {
			r := h.start()
			for _, m := range h.movesOf(s) {
				h.take(r, m, h.random)
				h.keep(r)
			}
		}
	}
	return h
}

func (h *hunter) keep(r *run) {
	if s, alive := h.situation(r); alive {
		h.departed = h.departed || s.danger > safe
		h.archive.keep(s, r, h.random)
	}
}

func (h *hunter) hunt(ctx context.Context, until int64) {
	for h.steps < until && h.fork == nil && ctx.Err() == nil {
		h.steps++ // even if the run can take no step
		r := h.archive.pick(h.random).clone()
		if h.burst(r); r.forked {
			h.fork = h.schedule(ctx, h.minimise(r.moves))
		}
	}
}

// burst takes a few moves in one style. Mostly a group of nodes passes news along, while the others hear nothing.
func (h *hunter) burst(r *run) {
	random := h.random
	group := random.Perm(h.nodes)[:min(h.nodes, max(2, h.nodes/2+random.IntN(3)))]
	if random.IntN(4) == 0 {
		group = random.Perm(h.nodes)[:2+random.IntN(h.nodes-1)]
	}
	relays, patient := random.IntN(4), random.IntN(2) == 0
	restarts := 1 + 7*flag(random.IntN(8) == 0)
	last, place := group[0], 0
	for range 1 + random.IntN(4*h.nodes) {
		if place++; random.IntN(4) >= relays {
			place = random.IntN(len(group))
		}
		m := move{kind: push, node: group[place%len(group)], sender: last, sent: len(r.moves)}
		switch roll := random.IntN(32); {
		case roll < 4 && r.mayPropose(m.node):
			m = move{kind: propose, node: m.node, level: r.view(m.node).level + 1 + random.IntN(3)}
		case roll >= 32-restarts:
			m.kind = restart
		case roll < 12 && len(r.moves) > 0:
			m.sent = 1 + random.IntN(len(r.moves))
			m.sender = r.moves[m.sent-1].node
		case roll < 16 || m.sender == m.node:
			m.sender = group[random.IntN(len(group))]
		}
		if m.kind == push && random.IntN(4) == 0 {
			m.kind = pull
		}
		if len(r.moves) >= mostMovesEach*h.nodes {
			return
		}
		last = m.node
		if t, changes := h.try(r, m); changes && (!patient || len(t.Output.Confirmed) == 0 || random.IntN(4) == 0) {
			if h.commit(r, m, t, random); r.forked {
				return
			}
			h.keep(r)
		}
	}
}
