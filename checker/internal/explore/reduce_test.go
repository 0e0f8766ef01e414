package explore

import (
	"cmp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// clusters returns the reachable combinations of node states, which is what a reduction must keep.
func clusters(t *testing.T, p Problem) map[uint64]bool {
	t.Helper()
	reached := map[uint64]bool{}
	for _, s := range wholeGraph(t, p).States {
		reached[(&State{Nodes: s.Nodes}).fingerprint()] = true
	}
	return reached
}

func freshPull(r *traces.Rules) { r.FreshPull = true }
func twoSeats(r *traces.Rules)  { r.Committee = 2 }

func changed(change func(*traces.Rules), b Bounds) Problem {
	p := problem(traces.Quorum, b)
	change(&p.Rules)
	return p
}

func missing(from, in map[uint64]bool) (n int) {
	for cluster := range from {
		if !in[cluster] {
			n++
		}
	}
	return n
}

func TestAlikeAndSpentMessagesMakeNoDifference(t *testing.T) {
	unanimous := problem(traces.Quorum, Bounds{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 1})
	unanimous.Rules.PropagationQuorum, unanimous.Invariants = traces.One/4*3, nil // so that voter sets grow by stages
	for _, p := range []Problem{
		problem(traces.Quorum, Bounds{Nodes: 3, Blocks: 3, Heights: 1, Rounds: 3}),
		problem(traces.Quorum, Bounds{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 2, Rounds: 2, Restarts: 1}),
		problem(traces.Quorum, Bounds{Nodes: 2, Blocks: 4, Heights: 2, Rounds: 1, Time: 1}),
		unanimous,
		changed(twoSeats, Bounds{Nodes: 3, Proposers: []traces.NodeID{0}, Blocks: 2, Heights: 2, Rounds: 1}),
		problem(traces.Quorum, Bounds{Nodes: 2, Blocks: 2, Heights: 2, Rounds: 1, Changes: 1}),
		changed(freshPull, Bounds{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 2}),
	} {
		reduced := clusters(t, p)
		found := Search(t.Context(), p, Limits{})
		p.Unreduced = true
		whole := clusters(t, p)
		assert.Zero(t, missing(whole, reduced)+missing(reduced, whole), p.Bounds.Words(&p.Rules))
		assert.Equal(t, p.Bounds.Words(&p.Rules), found.Bounds, "the guesses did not hold")
	}
}

// The search with messages in flight takes every tick, loss and duplication as a step of its own.
func TestALastingNetworkReachesWhatRealMessagesDo(t *testing.T) {
	for _, b := range []Bounds{
		{Nodes: 2, Blocks: 3, Heights: 2, Rounds: 1, Restarts: 1, InFlight: 2, Loss: true, Duplicates: 1},
		{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 2, InFlight: 2, Loss: true},
		{Nodes: 3, Proposers: []traces.NodeID{0}, Blocks: 2, Heights: 2, Rounds: 1, InFlight: 2, Loss: true},
	} {
		problems := []Problem{problem(traces.Quorum, b)}
		if len(b.Proposers) == 1 {
			b.InFlight = 1
			problems = append(problems, changed(freshPull, b), changed(twoSeats, b))
		}
		for _, p := range problems {
			bounded := clusters(t, p)
			p.Bounds.InFlight = 0
			assert.Zero(t, missing(bounded, clusters(t, p)), "%v: %s", p.Rules, b.Words(&p.Rules))
		}
	}
}

// The other direction: a lasting network, with t chosen freely, does nothing that a schedule cannot.
func TestEveryTransitionOfALastingNetworkIsReal(t *testing.T) {
	for _, b := range []Bounds{
		{Nodes: 3, Blocks: 2, Heights: 1, Rounds: 3, Time: 1},
		{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 2, Rounds: 1, Restarts: 1},
		{Nodes: 2, Blocks: 4, Heights: 2, Rounds: 1, Time: 2},
	} {
		c, err := wholeGraph(t, problem(traces.Quorum, b)).RunCover(t.Context(), lockstep.Sides{})
		require.NoError(t, err)
		assert.Nil(t, c.Failed)
		assert.Positive(t, c.Schedules)
	}
}

func TestAModelThatBeliesTheGuessesIsSearchedWithoutThem(t *testing.T) {
	for name, f := range map[string]fault{
		"a spent message matters again": forgetsLocksOnRestart,
		"a push is not like a pull": func(_ model.Node, t *traces.Transition) {
			if m := t.Input.Message; m != nil && m.Kind == traces.Push && len(m.Confirmed) > 0 {
				t.After, t.Output = t.Before, traces.Output{Send: t.Output.Send}
			}
		},
	} {
		p := problem(traces.Quorum, Bounds{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 2, Restarts: 1})
		p.Model = f.step
		found := Search(t.Context(), p, Limits{})
		p.Unreduced = true
		unreduced := Search(t.Context(), p, Limits{})
		assert.Contains(t, found.Bounds, "with alike and spent messages kept", name)
		assert.Equal(t, unreduced.States, found.States, name)
		assert.Equal(t, unreduced.Counterexamples, found.Counterexamples, name)

		p.Unreduced = false
		assert.Contains(t, Search(t.Context(), p, Limits{Fallback: 10}).Bounds, "1 message in flight, any loss (in place of", name)
	}
}

func TestAModelInWhichSendingMattersIsSearchedWithRealMessages(t *testing.T) {
	for name, f := range map[string]fault{
		"a tick changes the sender": func(_ model.Node, t *traces.Transition) {
			if t.Input.Kind == traces.Tick && len(t.After.Slots) > 0 {
				t.After.Slots[0].Round = 2
			}
		},
		"a later push is answered otherwise": func(_ model.Node, t *traces.Transition) {
			if m := t.Input.Message; m != nil && m.Kind == traces.Push && len(m.Confirmed) > 0 {
				t.Output.Send.Confirmed = append(t.Output.Send.Confirmed, t.Before.Pref)
			}
		},
		"a pull that starts higher is ignored": func(_ model.Node, t *traces.Transition) {
			if m := t.Input.Message; m != nil && m.Kind == traces.Pull && len(m.Confirmed) > 0 && m.Confirmed[0].Height > 1 {
				t.After, t.Output = t.Before, traces.Output{}
			}
		},
	} {
		p := problem(traces.Quorum, Bounds{Nodes: 2, Blocks: 2, Heights: 2, Rounds: 2})
		p.Model = f.step
		found := Search(t.Context(), p, Limits{Fallback: 5000})
		assert.Contains(t, found.Bounds, "in flight, any loss (in place of any number in flight, since in this model it matters when a message is sent)", name)
		assert.Empty(t, found.Gap.String(), name)
	}
}

// Only real messages can show this fault, since it is in no answer to a greeting.
func TestTheFallbackFindsWhatALastingNetworkCannot(t *testing.T) {
	p := problem(traces.Quorum, Bounds{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 1})
	p.Invariants = []traces.Invariant{traces.AgreementOnChain}
	p.Model = fault(func(_ model.Node, t *traces.Transition) {
		if m := t.Input.Message; m != nil && m.Kind == traces.Push && len(m.Slots) > 0 && t.Before.Tip.Height == 0 {
			t.Output.Send.Confirmed = []*traces.Block{m.Slots[0].Block}
		}
	}).step
	assert.Empty(t, searchOnce(t.Context(), p, Limits{Workers: 1}, maxStates).Counterexamples)
	assert.Len(t, Search(t.Context(), p, Limits{Fallback: 5000}).Counterexamples, 1)
}

// highestIDWins is the model with another tie-break. It mirrors the proposers' ids around each merge.
func highestIDWins(n model.Node, before traces.State, in traces.Input, l traces.Ledger) (traces.State, traces.Output) {
	if in.Kind != traces.Receive {
		return n.Step(before, in, l)
	}
	originals := map[traces.Hash]*traces.Block{}
	mirror := func(slots []traces.Slot) {
		for i, s := range slots {
			b := *s.Block
			b.Proposer, originals[b.Hash], slots[i].Block = -b.Proposer, s.Block, &b
		}
	}
	before, in.Message = before.Clone(), in.Message.Clone()
	mirror(before.Slots)
	mirror(in.Message.Slots)
	after, out := n.Step(before, in, l)
	back := func(b **traces.Block) { *b = cmp.Or(originals[(*b).Hash], *b) }
	back(&after.Tip)
	back(&after.Pref)
	for i := range after.Slots {
		back(&after.Slots[i].Block)
	}
	for i := range out.Confirmed {
		back(&out.Confirmed[i])
	}
	for i := range out.Effects {
		back(&out.Effects[i].Block)
	}
	for i := 0; out.Send != nil && i < len(out.Send.Slots); i++ {
		back(&out.Send.Slots[i].Block)
	}
	return after, out
}

func TestAnotherTieBreakKeepsTheReductionsAndItsPathsReplay(t *testing.T) {
	p := problem(traces.Quorum, Bounds{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 2, Time: 1})
	p.Model = highestIDWins
	found := Search(t.Context(), p, Limits{})
	assert.Equal(t, p.Bounds.Words(&p.Rules), found.Bounds)
	assert.Empty(t, found.Counterexamples)
	other := func(n model.Node) lockstep.Machine {
		return &faultyMachine{step: highestIDWins, node: n, state: n.Init()}
	}
	_, err := wholeGraph(t, p).RunCover(t.Context(), lockstep.Sides{Model: other, Impl: other})
	require.NoError(t, err)
}

func TestOwnInvariantsSeeEveryStep(t *testing.T) {
	p := problem(traces.Quorum, Bounds{Nodes: 2, Blocks: 1, Heights: 1, Rounds: 1})
	p.Own = &Own{Names: []traces.Invariant{"never", "ticked", "all-confirmed"}, Broken: func(t *traces.Transition, cluster []*Local) (names []traces.Invariant) {
		if t.Input.Kind == traces.Tick {
			names = append(names, "ticked")
		}
		if len(cluster[0].Ledger)+len(cluster[1].Ledger) == 2 {
			names = append(names, "all-confirmed")
		}
		return names
	}}
	var broken []traces.Invariant
	for _, c := range Search(t.Context(), p, Limits{}).Counterexamples {
		broken = append(broken, c.Invariant)
	}
	assert.Equal(t, []traces.Invariant{"ticked", "all-confirmed"}, broken)
}
