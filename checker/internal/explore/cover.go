package explore

// This file drives the production core through every transition of a graph.

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// longestCover keeps a schedule short enough to read when it fails.
const longestCover = 200

// Cover yields paths from the initial state that between them take every arc.
// Each goes straight to an arc not yet taken, and then on along such arcs while it can.
func (g *Graph) Cover() iter.Seq[[]Arc] {
	return func(yield func([]Arc) bool) {
		taken := make([]int, len(g.States)) // how many of each state's arcs
		untaken := func(state int) bool { return taken[state] < len(g.arcs[state]) }
		for start := range g.arcs {
			for untaken(start) {
				path := g.PathTo(start)
				for state := start; untaken(state) && (state == start || len(path) < longestCover); state = path[len(path)-1].To {
					path = append(path, g.arcs[state][taken[state]])
					taken[state]++
				}
				if !yield(path) {
					return
				}
			}
		}
	}
}

// Coverage is the outcome of running a cover.
type Coverage struct {
	Schedules, Steps int
	Failed           *traces.Schedule // the first on which the core left the model, up to that step
}

// RunCover replays the cover on the model and the core in lockstep. It is an
// error if a schedule does not do what its path does, or if the context ends.
func (g *Graph) RunCover(ctx context.Context, sides lockstep.Sides) (Coverage, error) {
	var (
		c             Coverage
		want, happens []deed
	)
	watch := func(e *lockstep.Event) {
		if e.Transition != nil {
			happens = appendDeeds(happens, e.Transition.Node, e.Transition.Output.Effects)
		}
	}
	for path := range g.Cover() {
		s := g.Schedule(path)
		want, happens = want[:0], happens[:0]
		world, err := lockstep.Run(ctx, s, sides, watch)
		if err != nil {
			return c, err
		}
		c.Schedules, c.Steps = c.Schedules+1, c.Steps+len(s.Steps)
		if b := world.Broke(traces.Conformance); b != nil {
			s.Steps, c.Failed = s.Steps[:b.Step], s
			return c, nil
		}
		for _, arc := range path {
			for _, e := range arc.edges() {
				want = appendDeeds(want, e.From.Node, e.Effects)
			}
		}
		if !slices.Equal(want, happens) {
			return c, fmt.Errorf("this schedule strays from the path that it was made from:\n%v", s)
		}
	}
	return c, nil
}

// deed is an effect without the block's t, which a schedule does not keep.
type deed struct {
	node, proposer traces.NodeID
	kind           traces.EffectKind
	height         uint64
}

func appendDeeds(deeds []deed, node traces.NodeID, effects []traces.Effect) []deed {
	for _, e := range effects {
		deeds = append(deeds, deed{node, e.Block.Proposer, e.Kind, e.Block.Height})
	}
	return deeds
}
