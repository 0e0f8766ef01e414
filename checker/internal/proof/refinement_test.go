package proof

// This file shows that the Go guards and the proof's accept and refuse the same steps.

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/traces"
)

// earliestFirst is the history of a cluster in which nothing has forked.
type earliestFirst struct{}

func (earliestFirst) Ranks(high, low *traces.Block) bool { return high.Time < low.Time }

func (earliestFirst) Rival(*traces.Block) (*traces.Block, traces.NodeID) { return nil, traces.NoNode }

// judge compares the two verdicts on steps of node 0, and counts the guards that Go names.
type judge struct {
	*testing.T
	refinement.Cluster
	named map[refinement.Guard]int
}

func newJudge(t *testing.T) *judge {
	rules := traces.Preset(traces.Quorum)
	return &judge{t, refinement.Cluster{Rules: &rules, Founders: 3}, map[refinement.Guard]int{}}
}

func (j *judge) compare(allowed bool, step traces.Transition, about ...any) {
	failure := j.Check(&step, earliestFirst{})
	if allowed != (failure == nil) {
		j.Fatalf("the proof allows it: %t, but Go says: %v\n%s", allowed, failure, fmt.Sprintln(about...))
	}
	if failure == nil {
		failure = &refinement.Failure{}
	}
	j.named[failure.Guard]++
}

// saw demands that some steps passed, and that each guard refused some.
func (j *judge) saw(guards ...refinement.Guard) {
	require.Positive(j, j.named[""])
	for _, guard := range guards {
		require.Positive(j, j.named[guard], guard)
	}
}

// reachable searches all sequences of move and agree in one slot. It returns the slots that
// node 0 can come to hold, and the blocks that it can decide.
func reachable(start *world, own place, rounds, seats int) (slots map[place]bool, decided [3]bool) {
	type state struct {
		*world
		own place
	}
	slots = map[place]bool{}
	seen := map[string]bool{}
	for queue := []state{{start, own}}; len(queue) > 0; queue = queue[1:] {
		w, own := queue[0].world, queue[0].own
		if step := w.at(own, nil); own.block != 0 {
			decided[own.block] = decided[own.block] || step.refuses("decide") == nil
			if !w.is("passed", own.round, own.block) && step.refuses("agree") == nil {
				w = step.next("agree")
			}
		}
		passed := ""
		for i := range 2 * rounds {
			passed += fmt.Sprint(w.value("passed", 1+i/2, 1+i%2))
		}
		for _, to := range places(rounds) {
			key := fmt.Sprint(to, passed)
			if seen[key] || w.moving(own, to, false).refuses("move") != nil {
				continue
			}
			seen[key] = true
			// More voters never close a way, so the search goes on from the fullest slot alone.
			var fullest state
			for choice := range 2 << seats {
				to.voters = choice / 2
				if step := w.moving(own, to, choice%2 == 1); step.refuses("move") == nil {
					next, held := step.moved()
					if slots[held] = true; held.voters >= fullest.own.voters {
						fullest = state{next, held}
					}
				}
			}
			queue = append(queue, fullest)
		}
	}
	return slots, decided
}

func TestGoGuardsOfOneSlotAreTheProofs(t *testing.T) {
	const rounds = 3
	p, j, blocks, dice := builtIn(t), newJudge(t), tree(0, 0), rand.New(rand.NewPCG(2, 2))
	draw := func() place {
		choices := append(wellFormed(rounds-1), place{}) // the top round is left for the node to go to
		drawn := choices[dice.IntN(len(choices))]
		drawn.voters = dice.IntN(1 << j.Founders)
		return drawn
	}
	for range 120 {
		j.Founders = 1 + dice.IntN(3)
		j.Rules.PropagationQuorum = traces.One / 4 * traces.Fraction(1+dice.IntN(3))
		j.Rules.AgreementQuorum = traces.One - j.Rules.PropagationQuorum
		own, in, abstains := draw(), draw(), dice.IntN(4) == 0
		start := newWorld(p, j.Rules, j.Founders, rounds, blocks).holding([]place{own}, in).with(meanings{"abstains": is(truth(abstains))})
		slots, decided := reachable(start, own, rounds, j.Founders)

		step := traces.Transition{Input: pull(in.slots(blocks))}
		step.Before = traces.State{Tip: blocks[0], Slots: own.slots(blocks), Marker: markerOf(abstains)}
		about := fmt.Sprintln(j.Rules, j.Founders, "seats, abstains", abstains, "own", own, "received", in)
		for _, to := range places(rounds) {
			for to.voters = range 1 << j.Founders {
				step.After = traces.State{Tip: blocks[0], Slots: to.slots(blocks), Marker: step.Before.Marker}
				j.compare(slots[to], step, about, "then", to)
			}
		}
		for b := 1; b <= 2; b++ {
			step.After, step.Output.Confirmed = traces.State{Tip: blocks[b], Marker: step.Before.Marker}, blocks[b:b+1]
			j.compare(decided[b], step, about, "decides", b)
		}
	}
	j.saw(refinement.RankKept, refinement.LockKept, refinement.LockWithinRound, refinement.LockPassed, refinement.VotesCast, refinement.Decided)
}

// scene is node 0 at a tip of two branches of three blocks. Every block's slot is in flight, with node 1's vote.
type scene struct {
	*world
	blocks []*traces.Block
	tip    int
	before traces.State
	shown  []traces.Slot
	about  string
}

var parents = []int{0, 0, 0, 1, 2, 3, 4}

// scenes has each tip up to height 2, and block 1 or 3 as a plain block, a change or the node's marker.
func scenes(p *Proof, rules *traces.Rules) (all []scene) {
	for i := range 3 * 2 * 3 {
		s := scene{blocks: tree(parents[1:]...), tip: []int{0, 1, 3}[i%3]}
		special, isChange, isMarker := 1+i/3%2*2, i/6 == 1, i/6 == 2
		s.before.Tip, s.about = s.blocks[s.tip], fmt.Sprintln("tip", s.tip, "block", special, "change", isChange, "marker", isMarker)
		if isChange {
			s.blocks[special].Change = traces.Change{Kind: traces.Promote} // it has no effect
		}
		if isMarker && special > s.tip {
			s.before.Marker = s.blocks[special].Payload
		}
		for b := 1; b < len(s.blocks); b++ {
			s.shown = append(s.shown, place{b, 1, 0, 0b010}.slots(s.blocks)...)
		}
		w := newWorld(p, rules, 3, 1, s.blocks)
		s.world = w.with(meanings{
			"my-tip": is(s.tip), "tip": when(func(a ...int) bool { return a[1] == s.tip }),
			"ledger":   func(a ...int) int { return w.value("below", a[1], s.tip) },
			"abstains": is(truth(s.before.Marker != traces.Hash{})), "marker": when(func(a ...int) bool { return a[1] == special }),
		})
		all = append(all, s)
	}
	return all
}

func TestGoGuardsOfANewSlotAreTheProofs(t *testing.T) {
	p, j := builtIn(t), newJudge(t)
	for _, s := range scenes(p, j.Rules) {
		for b := 1; b < len(s.blocks); b++ {
			for _, votes := range []bool{false, true} {
				w := s.with(meanings{"parent": is(parents[b])}).moving(place{}, place{b, 1, 0, 0}, votes)
				step := traces.Transition{Input: pull(s.shown), Before: s.before, After: s.before}
				step.After.Slots = place{b, 1, 0, truth(votes)}.slots(s.blocks)
				j.compare(w.refuses("move") == nil, step, s.about, "takes", b, "votes", votes)
			}
		}
	}
	j.saw(refinement.VotersFixed, refinement.AboveTip)
}

func TestGoGuardsOfTheChainAreTheProofs(t *testing.T) {
	p, j := builtIn(t), newJudge(t)
	for _, s := range scenes(p, j.Rules) {
		n := len(s.blocks) - 1
		for i := range n * n * n * 2 {
			confirms, vouched, dropped, resumes := 1+i%n, 1+i/n%n, 1+i/n/n%n, i/n/n/n == 1
			held := place{dropped, 1, 0, 0}
			w := s.holding([]place{held}).with(meanings{
				"block": is(confirms), "resumes": is(truth(resumes)), "parent": is(parents[dropped]),
				"confirmed": when(func(a ...int) bool { return a[0] == vouched }),
			})
			if !w.is("invariant/members-known") || resumes && !w.is("abstains", 0) {
				continue
			}
			keeps := w.with(meanings{"sweeps": is(0)})
			allowed := w.with(meanings{"sweeps": is(1)}).refuses("confirm") == nil ||
				keeps.refuses("confirm") == nil && keeps.next("confirm").with(meanings{"my-tip": is(confirms)}).refuses("retire") == nil

			step := traces.Transition{Input: pull(s.shown, s.blocks[vouched]), Before: s.before, After: s.before}
			step.Before.Slots, step.After.Tip, step.Output.Confirmed = held.slots(s.blocks), s.blocks[confirms], s.blocks[confirms:confirms+1]
			if resumes {
				step.After.Marker = traces.Hash{}
			}
			j.compare(allowed, step, s.about, "confirms", confirms, "on", vouched, "drops", dropped, "resumes", resumes)
		}
	}
	j.saw(refinement.ChildOfTip, refinement.Decided, refinement.SlotKept, refinement.Abstention)
}

func TestGoGuardsOfAMessageAreTheProofs(t *testing.T) {
	p, j := builtIn(t), newJudge(t)
	for _, s := range scenes(p, j.Rules)[:3] {
		for b := 1; b < len(s.blocks); b++ {
			step := traces.Transition{Input: traces.Input{Kind: traces.Tick}, Before: s.before, After: s.before}
			step.Output.Send = &traces.Message{Confirmed: s.blocks[b : b+1]}
			j.compare(s.at(place{block: b}, nil).refuses("announce") == nil, step, s.about, "announces", b)
		}
	}
	// The node abstains and holds its highest round, so no move within the step can explain another slot.
	blocks, own := tree(0, 0), place{1, 2, 1, 0b010}
	w := newWorld(p, j.Rules, 3, 2, blocks).holding([]place{own})
	state := traces.State{Tip: blocks[0], Slots: own.slots(blocks), Marker: markerOf(true)}
	for _, sent := range places(2) {
		for sent.voters = range 8 {
			step := traces.Transition{Input: traces.Input{Kind: traces.Tick}, Before: state, After: state}
			step.Output.Send = &traces.Message{Slots: sent.slots(blocks)}
			j.compare(w.at(sent, nil).refuses("send") == nil, step, "sends", sent)
		}
	}
	j.saw(refinement.SentConfirmed)
}

func TestGoQuorumsAreTheProofs(t *testing.T) {
	w := &world{Proof: builtIn(t)}
	for _, seats := range []int{1, 2, 3, 4, 63, 64, 65, 10_000, 999_999, 1_000_000} {
		for _, fraction := range []traces.Fraction{0, 1, traces.One / 3, traces.One/2 - 1, traces.One / 2, traces.One - 1} {
			least := refinement.Quorum(seats, fraction)
			require.True(t, w.is("is-quorum", least, seats, int(fraction)))
			require.False(t, w.is("is-quorum", least-1, seats, int(fraction)))
		}
	}
}

func TestEveryGoGuardIsInTheProof(t *testing.T) {
	guards := byLastPart(builtIn(t).under("guard"))
	for _, guard := range refinement.Guards() {
		require.Contains(t, guards, string(guard))
	}
}
