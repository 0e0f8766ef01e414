package conform

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// followModel returns the trace of a node 0 that takes any input as the model does. The other nodes have none.
func followModel(t *testing.T, rules traces.Rules, inputs ...traces.Input) files {
	var (
		trace  bytes.Buffer
		ledger traces.Chain
	)
	node := model.Node{Rules: rules, Members: 3}
	state, recorder := node.Init(), traces.NewRecorder(&trace, traces.Header{Members: node.Members, Rules: rules})
	for i, in := range inputs {
		var out traces.Output
		state, out = lockstep.StepModel(node, state, in, &ledger)
		ledger.Record(out.Confirmed...)
		recorder.Step(&in, traces.MessageID(i+1), &out, &state)
	}
	require.NoError(t, recorder.Close())
	return files{trace.Bytes()}
}

var genesis = model.Node{}.Init().Tip

func blockOn(parent *traces.Block, height, time uint64) *traces.Block {
	b := &traces.Block{Height: height, Proposer: 1, Time: time, Parent: parent.Hash}
	b.Hash = model.HashOf(b)
	return b
}

func TestAGapInTheLedgerIsNoDivergence(t *testing.T) {
	skipping := blockOn(genesis, 3, 0)
	report := followModel(t, brisk(traces.Quorum),
		traces.Input{Kind: traces.Receive, Message: &traces.Message{Kind: traces.Pull, From: 1, Confirmed: []*traces.Block{skipping}}},
		traces.Input{Kind: traces.Receive, Message: &traces.Message{Kind: traces.Push, From: 2}},
		traces.Input{Kind: traces.Tick, Peer: 1},
	).check(t)
	require.Nil(t, report.Divergence)
	require.Equal(t, 3, report.Events)
	require.True(t, slices.ContainsFunc(report.Violations, func(v verdict.Violation) bool { return v.Invariant == traces.LedgerChain }))
}

func TestAStateThatTheModelCannotTakeIsAnErrorAndNoPanic(t *testing.T) {
	n := node{model: model.Node{Rules: brisk(traces.Quorum), Members: 3}}
	require.ErrorContains(t, n.stepModel(&traces.Transition{}), "the model has no such step")
}
