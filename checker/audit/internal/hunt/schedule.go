package hunt

// This file turns schedules into moves, and moves into schedules.

import (
	"context"
	"slices"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// movesOf follows a schedule as far as moves can say what it does.
func (c *cluster) movesOf(s *traces.Schedule) []move {
	var (
		moves []move
		sent  = map[*traces.Message]int{}
		times []uint64
	)
	w := lockstep.NewWithSpares(c.Rules, s.Nodes, s.Spares, c.sides)
	w.Watch = func(e *lockstep.Event) {
		t := e.Transition
		if t == nil {
			return
		}
		before, m := len(moves), move{kind: restart, node: int(t.Node)}
		switch in := t.Input.Message; t.Input.Kind {
		case traces.Propose:
			m.kind, m.level, times = propose, int(t.Input.Time), append(times, t.Input.Time)
		case traces.Receive:
			if m.kind, m.sender, m.sent = push, int(in.From), sent[in]; in.Kind == traces.Pull {
				m.kind = pull
			}
		}
		if t.Input.Kind != traces.Tick {
			moves = append(moves, m)
		}
		if sent[t.Output.Send] = before; c.Rules.FreshPull {
			sent[t.Output.Send] = len(moves)
		}
	}
	for _, step := range s.Steps {
		if step.Kind >= traces.StepHeal || int(max(step.Node, step.Peer)) >= s.Nodes || len(moves) >= mostMovesEach*c.nodes || w.Apply(step) != nil {
			break
		}
	}
	slices.Sort(times)
	times = slices.Compact(times)
	for i, m := range moves {
		if m.kind == propose {
			moves[i].level = 1 + slices.Index(times, uint64(m.level))
		}
	}
	return moves
}

// forkIn returns how many of the moves it takes to fork, or 0.
func (c *cluster) forkIn(moves []move) int {
	r := c.start()
	for i, m := range moves {
		if c.take(r, m, nil); r.forked {
			return i + 1
		}
	}
	return 0
}

// minimise drops the moves that a fork does not need. The shrinker could not, as each dropped tick changes a later t.
func (c *cluster) minimise(moves []move) []move {
	for gone := len(moves) - 1; gone >= 0; gone = min(gone, len(moves)) - 1 {
		fewer := slices.Delete(slices.Clone(moves), gone, gone+1)
		for i := range fewer {
			if fewer[i].sent > gone {
				fewer[i].sent--
			}
		}
		if needed := c.forkIn(fewer); needed > 0 {
			moves = fewer[:needed]
		}
	}
	return moves
}

// schedule returns one that forks as the moves do, or nil. In a schedule t is the proposer's tick count, so
// idle ticks must put the blocks in their order. It tries with few of them first.
func (c *cluster) schedule(ctx context.Context, moves []move) *traces.Schedule {
	for ticks := 0; ticks <= 2*levelTicks; ticks = max(1, 2*ticks) {
		s := c.spell(moves, ticks)
		w, _ := lockstep.Run(ctx, s, c.sides, nil) // a fork counts, whatever comes after it
		if w != nil && w.Broke(traces.AgreementOnChain) != nil {
			s.Steps = s.Steps[:w.Broke(traces.AgreementOnChain).Step]
			return s
		}
	}
	return nil
}

// speller writes a schedule. It knows each message in flight by the move that it is for.
type speller struct {
	traces.Schedule
	links map[[2]int][]int
	ticks map[int]int
}

const unheard = -1

func (s *speller) add(kind traces.StepKind, node, peer, index int) {
	s.Steps = append(s.Steps, traces.Step{Kind: kind, Node: traces.NodeID(node), Peer: traces.NodeID(peer), Index: index})
}

func (s *speller) post(from, to, message int) {
	s.links[[2]int{from, to}] = append(s.links[[2]int{from, to}], message)
}

func (s *speller) tick(from, to, message int) {
	s.add(traces.StepTick, from, to, 0)
	s.post(from, to, message)
	s.ticks[from]++
}

func (s *speller) deliver(from, to, message int) {
	link := [2]int{from, to}
	i := slices.Index(s.links[link], message)
	s.add(traces.StepDeliver, from, to, i)
	s.links[link] = slices.Delete(s.links[link], i, i+1)
}

func (c *cluster) spell(moves []move, ticksEachLevel int) *traces.Schedule {
	s := speller{traces.Schedule{Rules: c.Rules, Nodes: c.nodes}, map[[2]int][]int{}, map[int]int{}}
	for i, m := range moves {
		if m.kind == pull {
			s.tick(m.node, m.sender, i) // the empty push that it will answer
		}
	}
	for now, m := range moves {
		for i, later := range moves {
			if later.sent == now && later.kind == push {
				s.tick(later.sender, later.node, i)
			} else if later.sent == now && later.kind == pull {
				s.deliver(later.node, later.sender, i)
				s.post(later.sender, later.node, i)
			}
		}
		switch m.kind {
		case propose:
			for s.ticks[m.node] < m.level*ticksEachLevel {
				s.tick(m.node, (m.node+1)%c.nodes, unheard)
			}
			s.add(traces.StepPropose, m.node, 0, 0)
		case restart:
			s.add(traces.StepCrash, m.node, 0, 0)
			s.add(traces.StepRestart, m.node, 0, 0)
		case push:
			s.deliver(m.sender, m.node, now)
			s.post(m.node, m.sender, unheard)
		case pull:
			s.deliver(m.sender, m.node, now)
		}
	}
	return &s.Schedule
}
