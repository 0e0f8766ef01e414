package checker

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func TestCheckGivesTheTableOfFindings(t *testing.T) {
	report, err := Check(t.Context(), CheckOptions{Runs: 100, Out: t.TempDir()})
	require.NoError(t, err)
	require.Equal(t, verdict.Result{Verdict: verdict.Holds}, report.Result)
	broken := map[traces.Base][]traces.Invariant{}
	for _, r := range report.Results {
		require.Equal(t, r.Claimed, r.Verdict == verdict.Holds, "%+v", r)
		if r.Verdict == verdict.Violated {
			broken[traces.Base(r.Rules)] = append(broken[traces.Base(r.Rules)], r.Invariant)
		}
	}
	require.Equal(t, findings, broken)
	require.Len(t, report.Findings, 5)
}

func TestCheckFailsOnABrokenClaimAndOnAFaultyCore(t *testing.T) {
	boastful := traces.Preset(traces.Repaired)
	boastful.Claims = []traces.Invariant{traces.AgreementOnChain}
	for want, options := range map[traces.Invariant]CheckOptions{
		traces.AgreementOnChain: {Rules: []traces.Rules{boastful}},
		traces.Conformance:      {Rules: []traces.Rules{traces.Preset(traces.Quorum)}, sides: lockstep.Sides{Impl: fault(locksIgnored).machine}},
	} {
		options.Runs, options.Out = 20, t.TempDir()
		report, err := Check(t.Context(), options)
		require.NoError(t, err)
		require.Equal(t, verdict.Violated, report.Verdict)
		require.Equal(t, want, report.Violations[0].Invariant)
	}
}

func TestAnInterruptedCheckSaysThatNothingHolds(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	report, err := Check(ctx, CheckOptions{Rules: []traces.Rules{traces.Preset(traces.Quorum)}, Out: t.TempDir()})
	require.NoError(t, err)
	require.Equal(t, verdict.Inconclusive, report.Verdict)
	for _, r := range report.Results {
		require.Equal(t, verdict.Inconclusive, r.Verdict)
	}
}
