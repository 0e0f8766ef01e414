package audit

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// side returns a rule set's name, or the path of a rules file that changes it.
func side(t *testing.T, base traces.Base, changes ...string) string {
	if changes == nil {
		return string(base)
	}
	path := filepath.Join(t.TempDir(), "rules.toml")
	require.NoError(t, os.WriteFile(path, []byte(probe.Preset(base).Text+strings.Join(changes, "\n")), 0o600))
	return path
}

// quick is the running build on a machine with no TLA+ checker. It leaves out the exhaustive search and the inductive step too, to save time.
func quick(ctx context.Context, request probe.Request) (*probe.Response, error) {
	switch request.Op {
	case probe.Spec:
		return &probe.Response{Skipped: "no TLA+ checker"}, nil
	case probe.Explore, probe.Induct:
		return &probe.Response{}, nil
	}
	return probe.Answer(ctx, request)
}

func auditWith(ctx context.Context, t *testing.T, base, head string, builds Pair[probe.Build]) *Report {
	options := Options{Base: base, Head: head, Seed: 1, Runs: 40, SimNodes: 8, SimSeeds: 2, Out: t.TempDir()}
	p, err := newPlan(ctx, &options)
	require.NoError(t, err)
	p.base.ask, p.head.ask = builds.Base, builds.Head
	report, err := p.run(ctx, options)
	require.NoError(t, err)
	return report
}

func auditOf(t *testing.T, base, head string) *Report {
	return auditWith(t.Context(), t, base, head, Pair[probe.Build]{quick, quick})
}

func replay(t *testing.T, file string) *checker.ReplayReport {
	s, err := traces.LoadSchedule(file)
	require.NoError(t, err)
	report, err := checker.Replay(t.Context(), s, checker.ReplayOptions{})
	require.NoError(t, err)
	return report
}

func requireReplays(t *testing.T, v verdict.Violation) {
	require.True(t, slices.ContainsFunc(replay(t, v.File).Violations, func(again verdict.Violation) bool {
		return again.Invariant == v.Invariant && again.Steps == v.Steps
	}), "%+v", v)
}

func outcomeOf(r *Report, name traces.Invariant) Outcome {
	outcomes := r.Comparisons[0].Invariants
	return outcomes[slices.IndexFunc(outcomes, func(o Outcome) bool { return o.Invariant == name })]
}

func TestRepairedWithoutParentHashIsCaughtThoughItClaimsNothing(t *testing.T) {
	r := auditOf(t, "repaired", side(t, traces.Repaired, "parent-hash = false", "claims = []"))
	require.Equal(t, verdict.Violated, r.Verdict)
	require.Equal(t, traces.PrefChain, r.Broken[0])
	require.NotContains(t, r.Broken, traces.AgreementOnChain, "it was broken before")
	require.Empty(t, r.Fixed)
	require.Equal(t, 7, r.Violations[0].Steps)
	requireReplays(t, r.Violations[0])
}

func TestTooSmallAQuorumIsCaught(t *testing.T) {
	r, err := Run(t.Context(), Options{
		Base: "quorum", Head: side(t, traces.Quorum, "propagation-quorum = 0.3"), Runs: 10, SimNodes: 20, SimSeeds: 2, NoSpec: true, Out: t.TempDir(),
	})
	require.NoError(t, err)
	require.Equal(t, verdict.Violated, r.Verdict)
	require.Equal(t, traces.AgreementOnChain, r.Broken[0])
	requireReplays(t, r.Violations[0])
	require.Negative(t, r.Comparisons[0].Costs[0].Percent.Max, "it is quicker with every seed")
}

func TestAFixComesWithTheScheduleThatItMends(t *testing.T) {
	r := auditOf(t, "repaired", "quorum")
	require.Equal(t, verdict.Holds, r.Verdict)
	require.Equal(t, []traces.Invariant{traces.AgreementOnChain}, r.Fixed)
	requireReplays(t, *outcomeOf(r, traces.AgreementOnChain).Evidence)
	require.Equal(t, Pair[Status]{holds, irrelevant}, outcomeOf(r, traces.MassConserved).Pair)
}

func TestProgressIsJudgedOnAHeadThatNoLongerClaimsIt(t *testing.T) {
	r := auditWith(t.Context(), t, "quorum", side(t, traces.Repaired, "psi = 600"), Pair[probe.Build]{brief, brief})
	require.Contains(t, r.Broken, traces.Progress)
	requireReplays(t, *outcomeOf(r, traces.Progress).Evidence)
}

func TestRetuningNeitherBreaksNorFixesAnything(t *testing.T) {
	for _, change := range []string{"psi = 6", "epsilon = 0.04"} {
		tuned := side(t, traces.Repaired, change)
		for _, r := range []*Report{auditOf(t, "repaired", tuned), auditOf(t, tuned, "repaired")} {
			require.Equal(t, verdict.Result{Verdict: verdict.Holds}, r.Result, change)
			require.Equal(t, Pair[Status]{breaks, breaks}, outcomeOf(r, traces.AgreementOnChain).Pair, change)
			text, err := json.Marshal(r)
			require.NoError(t, err)
			require.Contains(t, string(text), `"broken":[],"fixed":[]`)
			require.Contains(t, r.NotChecked[0], "no TLA+ checker")
			require.Contains(t, r.Comparisons[0].Bounds, Bound{"spec", Pair[string]{notChecked, notChecked}})
		}
	}
}

// blind finds nothing, unless it is asked with other parameters than its own.
func blind(ctx context.Context, request probe.Request) (*probe.Response, error) {
	response, err := quick(ctx, request)
	if err == nil && request.Rules.Tuning == nil {
		response.Finds = nil
	}
	return response, err
}

func TestASearchThatFailsOnlyForOtherParametersSettlesNothing(t *testing.T) {
	tuned := side(t, traces.Repaired, "psi = 6")
	r := auditWith(t.Context(), t, "repaired", tuned, Pair[probe.Build]{quick, blind})
	require.Equal(t, verdict.Holds, r.Verdict)
	require.Empty(t, r.Fixed)
	require.Equal(t, unsettled, outcomeOf(r, traces.AgreementOnChain).Change)

	r = auditWith(t.Context(), t, tuned, "repaired", Pair[probe.Build]{blind, quick})
	require.Equal(t, verdict.Inconclusive, r.Verdict)
	require.Empty(t, r.Broken)
}

func TestALuckyFindIsNoRegressionAndEqualSidesDoNotDiffer(t *testing.T) {
	replays := 0
	unlucky := func(ctx context.Context, request probe.Request) (*probe.Response, error) {
		if request.Op == probe.Replay {
			if replays++; replays > 1 {
				return quick(ctx, request)
			}
		}
		return blind(ctx, request)
	}
	r := auditWith(t.Context(), t, "paper", "paper", Pair[probe.Build]{unlucky, quick})
	require.Equal(t, verdict.Holds, r.Verdict)
	require.Empty(t, r.Broken)
	require.Empty(t, r.Comparisons[0].Differences)
	for _, cost := range r.Comparisons[0].Costs {
		require.Equal(t, Spread{}, *cost.Percent)
	}
}

func TestANewClaimMustHold(t *testing.T) {
	r := auditOf(t, "repaired", side(t, traces.Repaired, `claims = ["agreement"]`))
	require.Equal(t, verdict.Violated, r.Verdict)
	require.Empty(t, r.Broken)
	require.Equal(t, falseClaim, outcomeOf(r, traces.AgreementOnChain).Change)
}

func TestDifferencesAreShrunkAndSayWhetherLedgersDiffer(t *testing.T) {
	differences := auditOf(t, "repaired", side(t, traces.Repaired, "psi = 6")).Comparisons[0].Differences
	require.Len(t, differences, 2)
	// A lone node proposes, and then needs psi ticks for each phase.
	state, ledgers := differences[0], differences[1]
	require.Equal(t, []string{"inner state", "ledgers"}, []string{state.In, ledgers.In})
	require.Equal(t, []int{1 + 5, 1 + 2*5}, []int{state.Steps, ledgers.Steps})
	require.Contains(t, state.Detail, "entries[0].phase is agreement on the base, and propagation on the head")
	require.Equal(t, replay(t, state.Files.Base).Ledgers, replay(t, state.Files.Head).Ledgers)
	require.NotEqual(t, replay(t, ledgers.Files.Base).Ledgers, replay(t, ledgers.Files.Head).Ledgers)
}

func TestWhatWasNotCheckedIsNoPassAndNoFix(t *testing.T) {
	crashing := func(ctx context.Context, request probe.Request) (*probe.Response, error) {
		if request.Op == probe.Fuzz {
			return nil, errors.New("it crashed")
		}
		return quick(ctx, request)
	}
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	interrupted := func(ctx context.Context, request probe.Request) (*probe.Response, error) {
		if request.Op == probe.Fuzz {
			cancel()
		}
		return quick(ctx, request)
	}
	for reason, r := range map[string]*Report{
		"it crashed":                    auditWith(t.Context(), t, "repaired", "quorum", Pair[probe.Build]{quick, crashing}),
		"interrupted":                   auditWith(ctx, t, "repaired", "quorum", Pair[probe.Build]{quick, interrupted}),
		"no schedule confirmed a block": auditOf(t, "repaired", side(t, traces.Repaired, "psi = 10000")),
	} {
		require.Equal(t, verdict.Inconclusive, r.Verdict, reason)
		require.Contains(t, r.Reason, reason)
		require.Empty(t, r.Fixed, reason)
		require.Equal(t, unknown, outcomeOf(r, traces.Validity).Head, reason)
	}
}

func TestASideThatHangsIsGivenUpOn(t *testing.T) {
	asked := 0
	s := subject{role: "head", code: &code{
		patience: func(*probe.Request) time.Duration { return time.Millisecond },
		ask: func(ctx context.Context, _ probe.Request) (*probe.Response, error) {
			asked++
			<-ctx.Done()
			return nil, ctx.Err()
		},
	}}
	s.check(t.Context(), probe.Request{Op: probe.Fuzz})
	s.check(t.Context(), probe.Request{Op: probe.Explore})
	require.Equal(t, 1, asked)
	require.Contains(t, s.gaps[0].String(), "it hangs: fuzz gave no answer in 1ms")
}

func TestAddingAClaimOfProgressBreaksNothing(t *testing.T) {
	slow := []string{"psi = 600", `claims = ["progress"]`}
	r := auditWith(t.Context(), t, side(t, traces.Repaired, slow[0]), side(t, traces.Repaired, slow...), Pair[probe.Build]{brief, brief})
	require.Empty(t, r.Broken)
	require.Equal(t, falseClaim, outcomeOf(r, traces.Progress).Change)
}

// brief runs few schedules, for rules under which each takes a thousand cycles to stall.
func brief(ctx context.Context, request probe.Request) (*probe.Response, error) {
	request.Runs = min(request.Runs, 3)
	return quick(ctx, request)
}

func TestAnInterruptKeepsARegressionThatWasFound(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	r := auditWith(ctx, t, "repaired", side(t, traces.Repaired, "parent-hash = false"), Pair[probe.Build]{quick,
		func(ctx context.Context, request probe.Request) (*probe.Response, error) {
			if request.Op == probe.Fuzz {
				cancel()
			}
			return quick(context.WithoutCancel(ctx), request)
		}})
	require.Equal(t, verdict.Violated, r.Verdict)
	require.Contains(t, r.Reason, "interrupted")
}

func TestASpecThatLeavesTheModelIsARegression(t *testing.T) {
	r := auditWith(t.Context(), t, "repaired", "repaired", Pair[probe.Build]{quick,
		func(ctx context.Context, request probe.Request) (*probe.Response, error) {
			if request.Op == probe.Spec {
				return &probe.Response{Finds: []probe.Find{{Invariant: traces.Conformance, Steps: 2, File: "steps", Config: "constants"}}}, nil
			}
			return quick(ctx, request)
		}})
	require.Equal(t, []traces.Invariant{traces.Conformance}, r.Broken)
	config, err := os.ReadFile(strings.TrimPrefix(r.Violations[0].Replay, "becp spec "))
	require.NoError(t, err)
	require.Equal(t, "constants", string(config))
}

func TestCostsAreComparedSeedBySeed(t *testing.T) {
	costs := compareCosts([]*probe.Cost{{Latency: 2, Messages: 100}, {Latency: 4, Messages: 200}, {Messages: 300}},
		[]*probe.Cost{{Latency: 3, Messages: 110}, {Latency: 6, Messages: 240}, {Latency: 9, Messages: 390}})
	require.Equal(t, Spread{50, 0, 50, 50}, *costs[0].Percent, "a run without a confirmation has no latency")
	require.Nil(t, costs[1].Percent, "nothing is a percentage of 0")
	require.Equal(t, Cost{"messages", Pair[*Spread]{&Spread{200, 100, 100, 300}, costs[2].Head}, &Spread{20, 10, 10, 30}}, costs[2])
}

func TestUserTextStaysTextInMarkdown(t *testing.T) {
	var m markdown
	m.section(section{
		table:   [][]string{{"a|b", "B_pref"}},
		notes:   []string{"<img src=x> @all\n# [a](b) `c` _d_ :smile:"},
		listing: []string{"```", "<b>"},
	})
	require.Equal(t, strings.ReplaceAll(`
| 'a\|b' | B_pref |
|---|---|

- '<img' 'src=x>' '@all' '#' '[a](b)' '' 'c' '' '_d_' ':smile:'

''''text
'''
<b>
''''
`, "'", "`"), m.String())
}
