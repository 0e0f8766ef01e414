package explore

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

var oneProposer = []traces.NodeID{0}

func TestChangesRestoresAndRegroupsAreExhausted(t *testing.T) {
	for milestone, b := range map[string]Bounds{
		"a block on top of a change is confirmed": {Nodes: 2, Spares: 1, Changes: 2, Proposers: oneProposer, Blocks: 3, Heights: 3, Rounds: 1},
		"a node that forgot votes rejoins":        {Nodes: 3, Restores: 1, Proposers: twoProposers, Blocks: 2, Heights: 2, Rounds: 1, InFlight: 1, Loss: true},
		"the nodes regroup":                       {Nodes: 2, Backups: 1, Restores: 1, Regroups: 1, Blocks: 2, Heights: 2, Rounds: 1, InFlight: 1, Loss: true},
	} {
		p := problem(traces.Quorum, b)
		require.NoError(t, b.Validate(&p.Rules))
		found := Search(t.Context(), p, Limits{})
		assert.Equal(t, b.Words(&p.Rules), found.Bounds)
		assert.False(t, found.Gap.Open(), found.Gap)
		assert.Empty(t, found.Counterexamples)
		assert.Contains(t, found.Reached.Words(), milestone)
	}
}

func TestEveryMoveOfMembersIsAStepOfASchedule(t *testing.T) {
	taken := map[traces.StepKind]bool{}
	for _, b := range []Bounds{
		{Nodes: 2, Spares: 1, Changes: 2, Proposers: oneProposer, Blocks: 2, Heights: 2, Rounds: 1},
		{Nodes: 2, Backups: 1, Restores: 1, Regroups: 1, Proposers: oneProposer, Blocks: 1, Heights: 2, Rounds: 1, InFlight: 1},
		{Nodes: 2, Abstentions: 1, Regroups: 1, Proposers: oneProposer, Blocks: 1, Heights: 2, Rounds: 1, InFlight: 1},
	} {
		p := problem(traces.Quorum, b)
		g := wholeGraph(t, p)
		assert.EqualValues(t, len(g.States), Search(t.Context(), p, Limits{}).States)
		c, err := g.RunCover(t.Context(), lockstep.Sides{})
		require.NoError(t, err)
		assert.Nil(t, c.Failed)
		for state := range g.States {
			for _, arc := range g.Arcs(state) {
				taken[arc.Kind] = true
			}
		}
	}
	for kind := traces.StepAdd; kind <= traces.StepRegroup; kind++ {
		assert.Equal(t, kind != traces.StepRollback, taken[kind], kind)
	}
}

func TestARestoreWithoutAbstentionForks(t *testing.T) {
	b := Bounds{Nodes: 3, Restores: 1, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 1, InFlight: 1, Loss: true}
	unnoticed, stillVotes := problem(traces.Quorum, b), problem(traces.Quorum, b)
	unnoticed.Bounds.Unnoticed = true
	stillVotes.Model = fault(func(_ model.Node, t *traces.Transition) { t.After.Marker = traces.Hash{} }).step
	for _, p := range []Problem{unnoticed, stillVotes} {
		p.Invariants = []traces.Invariant{traces.AgreementOnChain}
		found := Search(t.Context(), p, Limits{})
		require.Len(t, found.Counterexamples, 1)
		if p.Model == nil {
			_, _, err := found.Counterexamples[0].Save(t.TempDir())
			assert.NoError(t, err)
		}
	}
}

func TestABlockThatARestoreLostStillCounts(t *testing.T) {
	p := problem(traces.Quorum, Bounds{Nodes: 2, Restores: 1, Unnoticed: true, Proposers: oneProposer, Blocks: 2, Heights: 1, Rounds: 1, InFlight: 1})
	p.Rules.PropagationQuorum, p.Rules.AgreementQuorum, p.Invariants = 0, 0, []traces.Invariant{traces.AgreementOnChain}
	found := Search(t.Context(), p, Limits{})
	require.Len(t, found.Counterexamples, 1)
	assert.Len(t, found.Counterexamples[0].Schedule.Steps, 3, "node 0 confirms alone, forgets, and confirms another")
}

func TestANodeThatNeverRejoinsIsStuck(t *testing.T) {
	p := problem(traces.Quorum, Bounds{Nodes: 3, Abstentions: 1, Blocks: 1, Heights: 1, Rounds: 1, InFlight: 1})
	p.Invariants = []traces.Invariant{traces.Progress}
	p.Model = fault(func(_ model.Node, t *traces.Transition) {
		if t.Input.Kind != traces.Abstain {
			t.After.Marker = t.Before.Marker
		}
	}).step
	assert.Len(t, Search(t.Context(), p, Limits{}).Counterexamples, 1)
}
