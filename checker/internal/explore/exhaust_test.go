//go:build full

package explore

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

func TestQuorumIsExhausted(t *testing.T) {
	for states, b := range map[int64]Bounds{
		16750:  {Nodes: 3, Blocks: 3, Heights: 1, Rounds: 3, Time: 2},
		94855:  {Nodes: 3, Proposers: twoProposers, Blocks: 4, Heights: 2, Rounds: 2, Restarts: 1},
		750157: {Nodes: 4, Proposers: twoProposers, Blocks: 2, Heights: 1, Rounds: 2},
	} {
		found := Search(t.Context(), problem(traces.Quorum, b), Limits{})
		assert.Empty(t, found.Gap.String())
		assert.Empty(t, found.Counterexamples)
		assert.Equal(t, states, found.States)
		assert.EqualValues(t, b.Heights, found.Highest)
	}
}

// It takes two rivals and two rival children, so fewer than four blocks say nothing of kept slots.
func TestForgettingKeptSlotsBreaksAgreement(t *testing.T) {
	p := problem(traces.Quorum, Bounds{Nodes: 3, Proposers: twoProposers, Blocks: 4, Heights: 2, Rounds: 2})
	p.Invariants = []traces.Invariant{traces.AgreementOnChain}
	p.Model = fault(func(_ model.Node, t *traces.Transition) {
		reached := t.After.Tip.Hash
		t.After.Slots = slices.DeleteFunc(t.After.Slots, func(s traces.Slot) bool {
			onChain := s.Block.Parent == reached
			if onChain {
				reached = s.Block.Hash
			}
			return !onChain
		})
	}).step
	found := Search(t.Context(), p, Limits{Memory: 100 << 20})
	require.Len(t, found.Counterexamples, 1, "%+v", found)
}
