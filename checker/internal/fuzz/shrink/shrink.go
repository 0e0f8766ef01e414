// Package shrink cuts a schedule down to what a goal needs, such as the break of an invariant.
package shrink

import (
	"context"
	"slices"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// Goal judges a candidate whose steps a world has just taken.
// It returns how many of them it takes to reach the goal, or 0 if they do not.
type Goal func(w *lockstep.World, steps []traces.Step) int

// Breaks is the goal of breaking an invariant.
func Breaks(name traces.Invariant) Goal {
	return func(w *lockstep.World, _ []traces.Step) int {
		if b := w.Broke(name); b != nil {
			return b.Step
		}
		return 0
	}
}

// Violation shrinks a schedule that breaks an invariant.
func Violation(ctx context.Context, s *traces.Schedule, name traces.Invariant, sides lockstep.Sides) *traces.Schedule {
	return Until(ctx, s, sides, Breaks(name))
}

// Shrinking takes the square of a schedule's length, and a large cluster's schedule may be long to the
// last. Its work is therefore bounded. The bound counts steps, so that the result is the same on any machine.
const (
	largeCluster = 16
	largeBudget  = 2_000_000
)

// Until returns a schedule that still reaches the goal, at its last step, and from which no single step can be
// removed. If the context ends first, or the budget for a large cluster, it returns the shortest so far.
func Until(ctx context.Context, s *traces.Schedule, sides lockstep.Sides, goal Goal) *traces.Schedule {
	k := shrinker{ctx: ctx, rules: s.Rules, sides: sides, goal: goal}
	whole := make([]item, len(s.Steps))
	for i, step := range s.Steps {
		step.Line = 0
		whole[i] = item{Step: step}
	}
	if !k.try(size{s.Nodes, s.Spares}, whole, byPosition) {
		return s
	}
	for k.removeRuns() || k.removeLines() || k.removeNode() || k.removePairs() {
		continue
	}
	return &traces.Schedule{Rules: s.Rules, Nodes: k.size.founders, Spares: k.size.spares, Steps: stepsOf(k.best)}
}

func stepsOf(items []item) []traces.Step {
	steps := make([]traces.Step, len(items))
	for i, it := range items {
		steps[i] = it.Step
	}
	return steps
}

// item is a step with the identity of its messages, since positions shift when steps go.
type item struct {
	traces.Step
	takes, sends int // packet ids, or 0
}

// naming is how a candidate's steps name their messages.
type naming bool

const (
	byPosition naming = false // as the file does; a step that cannot be taken ends the candidate
	byIdentity naming = true  // a step whose message or node is gone goes too
)

type shrinker struct {
	ctx   context.Context
	rules traces.Rules
	sides lockstep.Sides
	goal  Goal
	size  size
	best  []item
	spent int // steps taken in large clusters
}

type size struct{ founders, spares int }

func (k *shrinker) over() bool { return k.spent > largeBudget || k.ctx.Err() != nil }

// try keeps a candidate, up to the step at which it reaches the goal, if it does.
func (k *shrinker) try(nodes size, candidate []item, names naming) bool {
	if k.over() {
		return false
	}
	w := lockstep.NewWithSpares(k.rules, nodes.founders, nodes.spares, k.sides)
	var took, sent int
	w.Watch = func(e *lockstep.Event) { took, sent = e.Taken.ID, e.Sent.ID }
	renamed := map[int]int{}
	var taken []item
	for _, it := range candidate {
		if names == byIdentity && it.Kind.OnLink() {
			it.Index = slices.IndexFunc(w.Link(it.Node, it.Peer), func(p lockstep.Packet) bool { return p.ID == renamed[it.takes] })
		}
		if w.Apply(it.Step) != nil {
			if names == byPosition {
				break
			}
			continue
		}
		renamed[it.sends] = sent
		taken = append(taken, item{it.Step, took, sent})
	}
	if n := w.Members(); n > largeCluster {
		k.spent += int(w.Coverage.Steps) + n*n/128 // its links take time to make
	}
	steps := k.goal(w, stepsOf(taken))
	if steps > 0 {
		k.size, k.best = nodes, taken[:steps]
	}
	return steps > 0
}

func without(items []item, from, to int) []item { return slices.Concat(items[:from], items[to:]) }

// removeRuns removes runs of steps, long ones first.
func (k *shrinker) removeRuns() (shrank bool) {
	for length := max(len(k.best)/2, 1); length > 0; length /= 2 {
		for from := 0; from+length <= len(k.best) && !k.over(); {
			if k.try(k.size, without(k.best, from, from+length), byIdentity) {
				shrank = true
			} else {
				from += length
			}
		}
	}
	return shrank
}

// removeLines deletes one line as a person would, so that later steps take other messages.
func (k *shrinker) removeLines() bool {
	for i := 0; i < len(k.best) && !k.over(); i++ {
		if k.try(k.size, without(k.best, i, i+1), byPosition) {
			return true
		}
	}
	return false
}

// removePairs gets past two steps that only make up for each other. It costs the cube of the length.
func (k *shrinker) removePairs() bool {
	const longest = 60
	if len(k.best) > longest || k.best[len(k.best)-1].Kind == traces.StepHeal {
		return false
	}
	for j := range k.best {
		rest := without(k.best, j, j+1)
		for i := range j {
			if k.try(k.size, without(rest, i, i+1), byIdentity) {
				return true
			}
		}
	}
	return false
}

// removeNode removes one node, or as many as it can of a large cluster.
func (k *shrinker) removeNode() (shrank bool) {
	left := k.size.founders + k.size.spares - 1
	for gone := traces.NodeID(left); gone >= 0; gone-- {
		smaller := size{k.size.founders - 1, k.size.spares}
		if int(gone) >= k.size.founders || k.size.founders == 1 && k.size.spares > 0 { // a spare may take the last founder's place
			smaller = size{k.size.founders, k.size.spares - 1}
		}
		if smaller.founders > 0 && k.try(smaller, withoutNode(k.best, gone, left), byIdentity) {
			if left <= largeCluster {
				return true
			}
			shrank, left = true, left-1
		}
	}
	return shrank
}

// withoutNode renumbers the nodes that are left. A tick to the removed node still counts
// a cycle, so it goes to another peer, where nothing delivers it.
func withoutNode(items []item, gone traces.NodeID, left int) []item {
	renumber := func(id traces.NodeID) traces.NodeID {
		if id > gone {
			return id - 1
		}
		return id
	}
	var kept []item
	for _, it := range items {
		toGone := it.Peer == gone
		if it.Kind != traces.StepHeal && it.Node == gone || (it.Kind.OnLink() || it.Kind.ProposesFor()) && toGone {
			continue
		}
		it.Node, it.Peer = renumber(it.Node), renumber(it.Peer)
		switch {
		case it.Kind == traces.StepTick && left == 1:
			it.Peer = traces.NoNode
		case it.Kind == traces.StepTick && toGone:
			it.Peer = (it.Node + 1) % traces.NodeID(left)
		}
		kept = append(kept, it)
	}
	return kept
}
