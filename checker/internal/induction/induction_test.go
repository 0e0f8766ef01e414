package induction

import (
	"context"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

var quorum = traces.Preset(traces.Quorum)

func requirePass(t *testing.T, r *Result) {
	t.Helper()
	for _, f := range r.Failures {
		t.Fatalf("%s\n=> %s: %s", strings.Join(f.Story, "\n"), f.Invariant, f.Detail)
	}
	require.False(t, r.Gap.Open())
}

func BenchmarkRun(b *testing.B) {
	for i := 0; b.Loop(); i++ {
		r := Run(b.Context(), Plan{Rules: quorum, Seed: uint64(i)})
		require.Empty(b, r.Failures)
		b.ReportMetric(float64(r.Steps), "steps")
	}
}

func TestTheRealRulesTakeTheInductiveStep(t *testing.T) {
	requirePass(t, Run(t.Context(), Plan{Rules: quorum, Seed: 1}))
}

func TestAnInterruptedRunIsNoPass(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	require.Equal(t, gap.Interrupted, Run(ctx, Plan{Rules: quorum}).Gap.Kind)
}

func TestQuorumsThatNeedNotOverlapFailAtTheSmallestSuchSize(t *testing.T) {
	rules := quorum
	rules.PropagationQuorum, rules.AgreementQuorum = 450_000_000, 540_000_000
	failures := Run(t.Context(), Plan{Rules: rules}).Failures
	require.Len(t, failures, 1)
	require.Contains(t, failures[0].Detail, "with 11 seats, a Propagation quorum of 5 and an Agreement quorum of 6 need not share a node")
	rules.Committee = 10
	require.Nil(t, checkOverlap(rules))
	rules.Committee = 11
	require.NotNil(t, checkOverlap(rules))
}

func TestAHashThatLeavesOutAFieldFails(t *testing.T) {
	for name, omit := range map[string]func(*traces.Block){
		"height": func(b *traces.Block) { b.Height = uint64(uint32(b.Height)) }, "proposer": func(b *traces.Block) { b.Proposer &= 0xffff },
		"time": func(b *traces.Block) { b.Time = 0 }, "parent": func(b *traces.Block) { b.Parent[31] = 0 }, "payload": func(b *traces.Block) { b.Payload[9] = 0 },
		"kind of change": func(b *traces.Block) { b.Change.Kind = traces.Add }, "changed node": func(b *traces.Block) { b.Change.Node = 0 },
	} {
		f := checkHash(quorum, func(b *traces.Block) traces.Hash {
			part := *b
			omit(&part)
			return model.HashOf(&part)
		})
		require.Contains(t, f.Detail, "differ in their "+name)
	}
}
