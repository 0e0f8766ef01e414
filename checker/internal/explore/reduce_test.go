package explore

import (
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
	} {
		reduced := clusters(t, p)
		transitions := Search(t.Context(), p, Limits{}).Transitions
		p.Unreduced = true
		whole := clusters(t, p)
		assert.Zero(t, missing(whole, reduced)+missing(reduced, whole), p.Bounds.Words(&p.Rules))
		assert.NotEqual(t, transitions, Search(t.Context(), p, Limits{}).Transitions, "the guesses did not hold")
	}
}

// The search with messages in flight takes every tick, loss and duplication as a step of its own.
func TestALastingNetworkReachesWhatRealMessagesDo(t *testing.T) {
	for _, b := range []Bounds{
		{Nodes: 2, Blocks: 3, Heights: 2, Rounds: 1, Restarts: 1, InFlight: 2, Loss: true, Duplicates: 1},
		{Nodes: 3, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 2, InFlight: 2, Loss: true},
		{Nodes: 3, Proposers: []traces.NodeID{0}, Blocks: 2, Heights: 2, Rounds: 1, InFlight: 2, Loss: true},
	} {
		p := problem(traces.Quorum, b)
		bounded := clusters(t, p)
		p.Bounds.InFlight = 0
		assert.Zero(t, missing(bounded, clusters(t, p)), b.Words(&p.Rules))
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
		assert.Equal(t, Search(t.Context(), p, Limits{}), found, name)
	}
}

func TestAModelInWhichSendingMattersProvesNothing(t *testing.T) {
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
		assert.Contains(t, Search(t.Context(), p, Limits{}).Gap.String(), "it matters when a message is sent", name)
	}
}
