package explore

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

func TestTheQuickPassTellsTheRuleSetsApart(t *testing.T) {
	loose := traces.Preset(traces.Quorum)
	loose.AgreementQuorum = traces.One / 4
	for _, c := range []struct {
		rules  traces.Rules
		broken []traces.Invariant
	}{
		{traces.Preset(traces.Paper), []traces.Invariant{traces.PrefChain}},
		{traces.Preset(traces.Repaired), nil},
		{traces.Preset(traces.Quorum), nil},
		{loose, []traces.Invariant{traces.AgreementOnChain, traces.Progress}},
	} {
		pass := Quick{Rules: c.rules, Patience: time.Hour}.Run(t.Context())
		var broken []traces.Invariant
		for _, b := range pass.Breaks {
			broken = append(broken, b.Invariant)
			assert.Len(t, b.Schedule.Steps, b.Step)
		}
		assert.ElementsMatch(t, c.broken, broken, "%v", c.rules)
		assert.Empty(t, pass.Gap.String())
		assert.Contains(t, pass.Bounds(), "3 nodes")
	}
}

func TestTheQuickPassEndsThoughTheStatesDoNot(t *testing.T) {
	countsReceipts := fault(func(_ model.Node, t *traces.Transition) {
		if t.Input.Kind == traces.Receive && len(t.Input.Message.Slots) > 0 {
			t.After.V++
		}
	})
	start := time.Now()
	pass := Quick{Rules: traces.Preset(traces.Quorum), Patience: 50 * time.Millisecond, model: countsReceipts.step}.Run(t.Context())
	assert.Less(t, time.Since(start), 10*time.Second)
	assert.NotEmpty(t, pass.Gap.String())
	assert.Equal(t, len(quickBounds(traces.Quorum)), strings.Count(pass.Bounds(), "(unfinished)"), pass.Bounds())
}

func TestAnInterruptIsNotTakenForTheTimeLimit(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	assert.Equal(t, "interrupted", Quick{Rules: traces.Preset(traces.Quorum)}.Run(ctx).Gap.String())
}
