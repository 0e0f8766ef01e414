package lockstep

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// forgetful is the real core, except that it does not ask to persist a step with one kind of effect.
type forgetful struct {
	*coreMachine
	skips traces.EffectKind
}

func (m forgetful) Step(in traces.Input) (traces.State, traces.Output, error) {
	if err := m.run(in); err != nil {
		return traces.State{}, traces.Output{}, err
	}
	if effects := m.out.Effects; len(effects) == 1 && effects[0].Kind == m.skips {
		m.out.Persist = core.PersistNothing
	}
	return m.state, m.out.Output, m.persist()
}

func TestAStepThatIsNotPersistedBreaksConformanceAtOnce(t *testing.T) {
	for skips, want := range map[traces.EffectKind]string{
		traces.Proposed: "did not persist state.pref",
		traces.Agreed:   "did not persist state.slots[0].lock: it is 1 in memory and 0 on disk",
		traces.Decided:  "confirmed without asking to persist it",
	} {
		sides := Sides{Impl: func(n model.Node) Machine { return forgetful{newCore(n).(*coreMachine), skips} }}
		w := New(traces.Preset(traces.Quorum), 5, sides)
		require.NoError(t, w.Apply(traces.Step{Kind: traces.StepPropose}))
		require.NoError(t, w.Apply(traces.Step{Kind: traces.StepHeal}))
		require.Len(t, w.Breaks, 1)
		require.Equal(t, traces.Conformance, w.Breaks[0].Invariant)
		require.Contains(t, w.Breaks[0].Detail, want)
	}
}

func TestACoreThatPanicsBreaksConformance(t *testing.T) {
	m := newCore(model.Node{Rules: traces.Preset(traces.Quorum), Members: 3})
	_, _, err := m.Step(traces.Input{Kind: traces.Receive}) // with no message
	require.ErrorContains(t, err, "panicked")
}

func TestAPullEndsAtAGapInTheLedger(t *testing.T) {
	first := core.NewBlock(1, 0, 0, core.Genesis().Hash, traces.Hash{})
	third := core.NewBlock(3, 0, 0, traces.Hash{}, traces.Hash{})
	var ledger traces.Chain
	ledger.Record(first, third)
	push := traces.Input{Kind: traces.Receive, Message: &traces.Message{Kind: traces.Push, From: 1}}
	_, out := StepModel(model.Node{Rules: traces.Preset(traces.Quorum), Members: 2}, traces.State{Tip: third, Pref: third}, push, &ledger)
	require.Equal(t, []*traces.Block{first}, out.Send.Confirmed)
}
