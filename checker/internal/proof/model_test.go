package proof

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// tree returns genesis and one block for each entry of parents, which gives its parent's place in the list.
func tree(parents ...int) []*traces.Block {
	blocks := []*traces.Block{model.Node{Rules: traces.Preset(traces.Quorum)}.Init().Tip}
	for i, parent := range parents {
		id := traces.Hash{byte(i + 1)}
		blocks = append(blocks, &traces.Block{Height: blocks[parent].Height + 1, Time: uint64(i), Parent: blocks[parent].Hash, Payload: id, Hash: id})
	}
	return blocks
}

func markerOf(abstains bool) traces.Hash { return traces.Hash{1: byte(truth(abstains))} }

func pull(slots []traces.Slot, confirmed ...*traces.Block) traces.Input {
	return traces.Input{Kind: traces.Receive, Message: &traces.Message{Kind: traces.Pull, From: 1, Slots: slots, Confirmed: confirmed}}
}

// results lists every slot that a concrete rule allows a move to give.
func (w *world) results(rule string, from place, votes bool, rounds, voterSets int) (found []place, next *world) {
	for _, to := range places(rounds) {
		for to.voters = range voterSets {
			if step := w.moving(from, to, votes); step.is("concrete/move/" + rule) {
				state, result := step.moved()
				found, next = append(found, result), state
			}
		}
	}
	return found, next
}

func TestMergeSlotIsTheModels(t *testing.T) {
	const rounds = 3
	rules, blocks, dice := traces.Preset(traces.Quorum), tree(0, 0), rand.New(rand.NewPCG(1, 1))
	rules.PropagationQuorum, rules.AgreementQuorum = traces.One-1, traces.One-1 // the third seat never votes, so nothing is counted
	start := newWorld(builtIn(t), &rules, 3, rounds+1, blocks)
	raised := 0
	for _, own := range append(wellFormed(rounds), place{}) {
		for _, in := range wellFormed(rounds) {
			abstains := dice.IntN(3) == 0
			own.voters, in.voters = dice.IntN(4), dice.IntN(4)
			w := start.holding([]place{own}, in).with(meanings{
				"abstains": is(truth(abstains)), "seated": is(1),
				"in-block": is(in.block), "in-round": is(in.round), "in-lock": is(in.lock), "in-voter": among(in.voters),
			})
			found, _ := w.results(map[bool]string{true: "adopt", false: "merge-slot"}[own.block == 0], own, !abstains, rounds+1, 4)
			require.Len(t, found, 1, "%v with %v", own, in)

			before := traces.State{Tip: blocks[0], Pref: blocks[own.block], Slots: own.slots(blocks), Marker: markerOf(abstains)}
			after, _ := model.Node{Rules: rules, Members: 3}.Step(before, pull(in.slots(blocks)), traces.Chain{})
			require.Equal(t, found[0].slots(blocks), after.Slots, "%v with %v", own, in)
			raised += truth(found[0].round > max(own.round, in.round))
		}
	}
	require.Positive(t, raised)
}

func TestCountVotesIsTheModels(t *testing.T) {
	const rounds = 2
	p, blocks := builtIn(t), tree(0, 0)
	agreed, decided := 0, 0
	for _, fractions := range [][2]traces.Fraction{{500, 500}, {750, 250}, {200, 800}, {999, 0}} {
		rules := traces.Preset(traces.Quorum)
		rules.PropagationQuorum, rules.AgreementQuorum = fractions[0]*(traces.One/1000), fractions[1]*(traces.One/1000)
		for seats := 1; seats <= 5; seats++ {
			start := newWorld(p, &rules, seats, rounds, blocks)
			for i, own := range wellFormed(rounds) {
				for own.voters = range 1 << seats {
					abstains := i%2 == 0 // each round and lock comes once for each block
					w, want := start.holding([]place{own}).with(meanings{"abstains": is(truth(abstains)), "seated": is(1)}), own
					if step := w.at(own, nil); step.is("concrete/agree/count-votes") {
						found, next := step.next("agree").results("count-votes", own, !abstains, rounds, 2)
						require.Len(t, found, 1)
						w, want, agreed = next, found[0], agreed+1
					}
					before := traces.State{Tip: blocks[0], Pref: blocks[own.block], Slots: own.slots(blocks), Marker: markerOf(abstains)}
					after, _ := model.Node{Rules: rules, Members: seats}.Step(before, pull(nil), traces.Chain{})
					if w.at(want, nil).is("concrete/decide/count-votes") {
						require.Equal(t, blocks[own.block], after.Tip, "%v of %d seats under %v", own, seats, fractions)
						decided++
					} else {
						require.Equal(t, want.slots(blocks), after.Slots, "%v of %d seats under %v", own, seats, fractions)
					}
				}
			}
		}
	}
	require.Positive(t, agreed)
	require.Positive(t, decided)
}

// A run from the first state, in a world that meets every assumption, shows that the proof is about something.
func TestADecisionIsReachable(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	p := builtIn(t)
	w := newWorld(p, &rules, 3, 1, tree(0, 0))
	take := func(step string, node int, chosen *world) {
		w = chosen.with(meanings{"me": is(node), "sweeps": is(0), "resumes": is(0)})
		require.Empty(t, w.refuses(step), step)
		w = w.next(step)
	}
	joined, locked := place{1, 1, 0, 0b011}, place{1, 1, 1, 0b011}
	take("move", 0, w.moving(place{}, place{1, 1, 0, 0}, true))
	take("move", 1, w.moving(place{}, place{1, 1, 0, 0b001}, true))
	take("agree", 1, w.at(joined, nil))
	take("move", 1, w.moving(joined, place{1, 1, 1, 0}, true))
	take("move", 0, w.moving(joined, place{1, 1, 1, 0b010}, true))
	take("decide", 0, w.at(locked, nil))
	take("confirm", 0, w.at(locked, nil))
	take("announce", 0, w.at(locked, nil))
	take("confirm", 2, w.at(locked, nil))
	require.True(t, w.is("ledger", 0, 1) && w.is("ledger", 2, 1) && !w.is("ledger", 1, 1))
	for _, kind := range []string{"assume", "invariant", "theorem"} {
		for _, s := range p.under(kind) {
			require.True(t, w.is(s.name), s.name)
		}
	}
}
