package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func TestCheckLeadsWithTheTableAndKeepsBoundsForVerbose(t *testing.T) {
	report := &checker.CheckReport{
		Result: verdict.Of(nil, ""), Seed: 7,
		Results: []checker.CheckResult{
			{Rules: "paper", Invariant: traces.AgreementOnChain, Verdict: verdict.Violated, Demand: "No fork."},
			{Rules: "quorum", Invariant: traces.AgreementOnChain, Claimed: true, Verdict: verdict.Holds, Proved: true, Demand: "No fork."},
			{Rules: "quorum", Invariant: traces.Votes, Claimed: true, Verdict: verdict.Holds, Demand: "No forgery."},
		},
		Findings: verdict.Violations{{Rules: "paper", Invariant: traces.AgreementOnChain, Steps: 9, FoundBy: []string{"stored", "fuzzed"}}},
		Coverage: []checker.CheckCoverage{{Rules: "paper"}, {Rules: "quorum", Inductive: []string{"every pair"}}},
	}
	printed := func(verbose bool) string {
		var text strings.Builder
		printCheck(&text, report, verbose)
		return text.String()
	}
	require.Regexp(t, `^invariant  paper    quorum  meaning
agreement  breaks\*  proved  No fork.
votes      -        holds   No forgery.
`, printed(false))
	for _, want := range []string{"becp prove runs the solver", "paper breaks agreement in 9 steps (stored, fuzzed)", "Every rule set keeps what it claims, but", "Seed 7. Next: "} {
		require.Contains(t, printed(false), want)
	}
	require.NotContains(t, printed(false), "every pair")
	require.NotContains(t, printed(false), "unknown")
	require.Contains(t, printed(true), "every pair")

	report.Result = verdict.Of(nil, "interrupted")
	require.Contains(t, printed(false), "it is no pass")
	report.Result = verdict.Of([]verdict.Violation{{Rules: "quorum", Invariant: traces.Refinement, FoundBy: []string{"induction"}}}, "")
	require.Contains(t, printed(false), "A claim is broken: quorum breaks refinement (induction).")
	require.Contains(t, printed(false), "becp audit")
}
