package checker

import (
	"context"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/induction"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

func TestCheckGivesTheTableOfFindings(t *testing.T) {
	report, err := Check(t.Context(), CheckOptions{Runs: 100, Out: t.TempDir()})
	require.NoError(t, err)
	require.Equal(t, verdict.Result{Verdict: verdict.Holds}, report.Result)
	broken := map[traces.Base][]traces.Invariant{}
	for _, r := range report.Results {
		require.Equal(t, r.Claimed, r.Verdict == verdict.Holds, "%+v", r)
		require.Equal(t, r.Rules == "quorum" && slices.Contains(theorem, r.Invariant), r.Proved, "%+v", r)
		if r.Verdict == verdict.Violated {
			broken[traces.Base(r.Rules)] = append(broken[traces.Base(r.Rules)], r.Invariant)
		}
	}
	require.Equal(t, findings, broken)
	require.Len(t, report.Findings, 5)
	for _, v := range report.Findings {
		require.Contains(t, v.FoundBy, "stored")
	}
	require.Contains(t, report.Findings[0].FoundBy, "explored")
	require.Positive(t, report.Coverage[2].InductiveSteps)
}

// noInduction saves seconds in the tests of other parts.
func noInduction(context.Context, induction.Plan) *induction.Result { return &induction.Result{} }

func TestCheckFailsOnABrokenClaimAndOnAFaultyCore(t *testing.T) {
	boastful := traces.Preset(traces.Repaired)
	boastful.Claims = []traces.Invariant{traces.AgreementOnChain}
	for want, options := range map[traces.Invariant]CheckOptions{
		traces.AgreementOnChain: {Rules: []traces.Rules{boastful}},
		traces.Conformance:      {Rules: []traces.Rules{traces.Preset(traces.Quorum)}, sides: lockstep.Sides{Impl: fault(locksIgnored).machine}},
	} {
		options.Runs, options.Out, options.induce = 20, t.TempDir(), noInduction
		report, err := Check(t.Context(), options)
		require.NoError(t, err)
		require.Equal(t, verdict.Violated, report.Verdict)
		require.Equal(t, want, report.Violations[0].Invariant)
	}
}

// lockLostInRound4 is out of the reach of short runs.
func lockLostInRound4(n model.Node, before traces.State, in traces.Input, ledger traces.Ledger) (traces.State, traces.Output) {
	after, out := n.Step(before, in, ledger)
	if len(after.Slots) > 0 && after.Slots[0].Round == 4 && after.Slots[0].Lock < 4 {
		after.Slots[0].Lock = 0
	}
	return after, out
}

func TestAFailedInductiveStepSaysHowToSeeItAgain(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	rules.FreshPull = true
	report, err := Check(t.Context(), CheckOptions{
		Rules: []traces.Rules{rules}, Seed: 7, Runs: 5, Out: t.TempDir(), patience: time.Nanosecond,
		induce: func(ctx context.Context, plan induction.Plan) *induction.Result {
			plan.Model = lockLostInRound4
			return induction.Run(ctx, plan)
		},
	})
	require.NoError(t, err)
	v := report.Violations[0]
	require.Equal(t, []any{traces.Refinement, []string{"induction"}}, []any{v.Invariant, v.FoundBy})
	require.Regexp(t, `^becp check --rules \S+\.toml'? --seed 7$`, v.Replay)
	story, err := os.ReadFile(v.File)
	require.NoError(t, err)
	require.Contains(t, string(story), "fails the guard lock-kept")
}

func TestOnlyAWholeCheckThatKeptToTheProofSaysProved(t *testing.T) {
	unclaimed := traces.Preset(traces.Quorum)
	unclaimed.Claims = []traces.Invariant{traces.AgreementOnChain}
	for _, c := range []struct {
		rules  traces.Rules
		broken traces.Invariant
		want   verdict.Verdict
		proved bool
	}{
		{traces.Preset(traces.Quorum), traces.Progress, verdict.Holds, true},
		{traces.Preset(traces.Quorum), traces.Conformance, verdict.Holds, false},
		{traces.Preset(traces.Quorum), traces.Refinement, verdict.Inconclusive, false},
		{unclaimed, traces.Refinement, verdict.Holds, false},
	} {
		check := ruleCheck{FuzzOptions: FuzzOptions{Rules: c.rules}, found: map[traces.Invariant]*finding{c.broken: {}}}
		result := check.resultOf(traces.AgreementOnChain)
		require.Equal(t, []any{c.want, c.proved}, []any{result.Verdict, result.Proved}, c.broken)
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
		require.False(t, r.Proved)
	}
}

func TestSearchesThatRunOutOfTimeAreNoPassAndHideNoFinding(t *testing.T) {
	for want, sides := range map[verdict.Verdict]lockstep.Sides{
		verdict.Inconclusive: {},
		verdict.Violated:     {Model: fault(voteForged).machine, Impl: fault(voteForged).machine},
	} {
		report, err := Check(t.Context(), CheckOptions{
			Rules: []traces.Rules{traces.Preset(traces.Quorum)}, Runs: 50, Out: t.TempDir(), sides: sides, patience: time.Nanosecond, induce: noInduction,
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
