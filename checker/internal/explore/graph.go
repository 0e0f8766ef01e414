package explore

import (
	"context"
	"encoding/binary"
	"slices"

	"github.com/becp/becp/traces"
)

// Graph is a state graph held whole, for comparing and covering. It is built
// without fingerprints or workers, so it also serves as a check on Search.
type Graph struct {
	States []*State // States[0] is the initial state

	mover   *mover
	numbers map[string]int
	arcs    [][]Arc // out of each state; nil until it is expanded
	arrival []Arc   // the first arc into each state
	words   []uint32
	key     []byte
}

// Arc is one transition.
type Arc struct {
	Move
	From, To int
	broken   nameSet
}

// Breaks reports whether the transition breaks an invariant.
func (a *Arc) Breaks(name traces.Invariant) bool { return a.broken != 0 && a.broken&setOf(name) != 0 }

// NewGraph returns a graph of the initial state alone. It grows as it is asked for arcs.
func NewGraph(p Problem) *Graph {
	g := &Graph{mover: &mover{lasting: p.newLastingNet()}, numbers: map[string]int{}}
	g.mover.machine = newMachine(&p)
	g.number(g.mover.initial(), Arc{})
	return g
}

func (g *Graph) number(s *State, by Arc) int {
	g.words, g.key = s.pack(g.words[:0]), g.key[:0]
	for _, word := range g.words {
		g.key = binary.AppendUvarint(g.key, uint64(word))
	}
	n, known := g.numbers[string(g.key)]
	if !known {
		n, by.To = len(g.States), len(g.States)
		g.numbers[string(g.key)] = n
		g.States, g.arcs, g.arrival = append(g.States, s.clone()), append(g.arcs, nil), append(g.arrival, by)
	}
	return n
}

// Arcs returns the transitions out of a state.
func (g *Graph) Arcs(from int) []Arc {
	if g.arcs[from] == nil {
		arcs := []Arc{}
		g.mover.successors(g.States[from], func(move Move, next *State) {
			arc := Arc{Move: move, From: from, broken: g.mover.brokenBy(g.States[from], &move)}
			arc.To = g.number(next, arc)
			arcs = append(arcs, arc)
		})
		g.arcs[from] = arcs
	}
	return g.arcs[from]
}

// Grow expands a new graph breadth first, and reports whether it is complete. It stops early
// once it has more states than the limit, or at the first arc that meets the goal, which may be nil.
func (g *Graph) Grow(ctx context.Context, limit int, goal func(*Arc) bool) (found *Arc, complete bool) {
	for from := 0; from < len(g.States); from++ { //nolint:intrange // the states grow as the loop runs
		if len(g.States) > limit || ctx.Err() != nil {
			return nil, false
		}
		for _, arc := range g.Arcs(from) {
			if goal != nil && goal(&arc) {
				return &arc, false
			}
		}
	}
	return nil, true
}

// Block returns the proposed block with a hash, or nil.
func (g *Graph) Block(hash traces.Hash) *traces.Block { return g.mover.Block(hash) }

// Transitions counts the arcs so far.
func (g *Graph) Transitions() int {
	n := 0
	for _, arcs := range g.arcs {
		n += len(arcs)
	}
	return n
}

// Highest returns the highest height that any node has confirmed in the states so far.
func (g *Graph) Highest() (highest uint64) {
	for _, s := range g.States {
		for _, l := range s.Nodes {
			for _, b := range l.Ledger {
				highest = max(highest, b.Height)
			}
		}
	}
	return highest
}

// PathTo returns the path by which a state was first reached. After Grow it is a shortest one.
func (g *Graph) PathTo(state int) []Arc {
	var path []Arc
	for ; state != 0; state = g.arrival[state].From {
		path = append(path, g.arrival[state])
	}
	slices.Reverse(path)
	return path
}

// Schedule returns the schedule that takes a path from the initial state.
func (g *Graph) Schedule(path []Arc) *traces.Schedule {
	moves := make([]Move, len(path))
	for i := range path {
		moves[i] = path[i].Move
	}
	return g.mover.schedule(g.States[0], moves, 0)
}
