package checker

import (
	"context"
	"testing"
	"time"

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

func TestSearchesThatRunOutOfTimeAreNoPassAndHideNoFinding(t *testing.T) {
	for want, sides := range map[verdict.Verdict]lockstep.Sides{
		verdict.Inconclusive: {},
		verdict.Violated:     {Model: fault(voteForged).machine, Impl: fault(voteForged).machine},
	} {
		report, err := Check(t.Context(), CheckOptions{
			Rules: []traces.Rules{traces.Preset(traces.Quorum)}, Runs: 50, Out: t.TempDir(), sides: sides, patience: time.Nanosecond,
		})
		require.NoError(t, err)
		require.Equal(t, want, report.Verdict)
		require.Equal(t, "quorum: the exhaustive searches did not end within the limit of 1ns", report.Reason)
		require.Equal(t, 50, report.Coverage[0].Schedules)
	}
}

func TestSearchesThatConfirmNothingAreNoEvidenceForLedgers(t *testing.T) {
	never := traces.Preset(traces.Repaired)
	never.Psi = traces.MaxPsi
	report, err := Check(t.Context(), CheckOptions{Rules: []traces.Rules{never}, Runs: 5, Out: t.TempDir()})
	require.NoError(t, err)
	require.Equal(t, []traces.Invariant{traces.PrefChain, traces.Validity, traces.MassConserved}, report.Coverage[0].ExploredFor)
	require.Equal(t, verdict.Inconclusive, report.Verdict)
	require.Contains(t, report.Reason, "no schedule confirmed a block")
}
