package checker

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// findings are what the paper's own parameters break, with no fault but delay.
var findings = map[traces.Base][]traces.Invariant{
	traces.Paper:    {traces.PrefChain, traces.LedgerChain, traces.Immutable, traces.AgreementOnChain},
	traces.Repaired: {traces.AgreementOnChain},
}

func requireMinimal(t *testing.T, s *traces.Schedule, name traces.Invariant) {
	breaks := func(steps []traces.Step) bool {
		world, err := lockstep.Run(t.Context(), &traces.Schedule{Rules: s.Rules, Nodes: s.Nodes, Steps: steps}, lockstep.Sides{}, nil)
		return err == nil && world.Broke(name) != nil
	}
	require.True(t, breaks(s.Steps), "%s does not break %s", s.Name, name)
	for i := range s.Steps {
		require.False(t, breaks(slices.Concat(s.Steps[:i], s.Steps[i+1:])), "%s breaks %s without step %d", s.Name, name, i+1)
	}
}

func TestTheFuzzerFindsEachFindingUnaidedAndShrinksIt(t *testing.T) {
	for base, names := range findings {
		for _, name := range names {
			t.Run(fmt.Sprint(base, "/", name), func(t *testing.T) {
				v := hunt(t, FuzzOptions{Rules: traces.Preset(base), Seed: 2, Invariant: name})
				require.Empty(t, v.Needs)
				require.NotEmpty(t, v.Story)
				s, err := traces.LoadSchedule(v.File)
				require.NoError(t, err)
				require.Len(t, s.Steps, v.Steps)
				requireMinimal(t, s, name)
			})
		}
	}
}

func fuzz(t *testing.T, options FuzzOptions) *FuzzReport {
	if options.Out == "" {
		options.Out = t.TempDir()
	}
	report, err := Fuzz(t.Context(), options)
	require.NoError(t, err)
	return report
}

func TestQuorumHoldsInACampaignThatExercisesEverything(t *testing.T) {
	report := fuzz(t, FuzzOptions{Rules: traces.Preset(traces.Quorum), Seed: 1, Runs: 500})
	require.Equal(t, verdict.Holds, report.Verdict)
	require.Greater(t, report.Heals, int64(450)) // none is demanded once restored nodes make a quorum
	require.Len(t, report.Sometimes, 9)
	for name, count := range report.Sometimes {
		require.Positive(t, count, name)
	}
}

func TestTheCoreFollowsTheModelUnderEverySwitchCombination(t *testing.T) {
	for switches := range 16 {
		rules := traces.Preset(traces.Paper)
		rules.ParentHash, rules.InOrder, rules.OwnPhase, rules.CatchUp = switches&1 > 0, switches&2 > 0, switches&4 > 0, switches&8 > 0
		// A lax test and a coarse unit reach far more of the rules in a short run.
		rules.Psi, rules.Epsilon, rules.Unit = 1, traces.One/2, 1<<(4+switches)
		for run := 200; run < 260; run++ {
			plan := (&FuzzOptions{Rules: rules, Seed: uint64(switches)}).plan()
			schedule, world := plan.Attack(run)
			requireClaimsHold(t, schedule, world)
		}
	}
}

func TestNeitherWorkersNorShardsChangeTheResult(t *testing.T) {
	options := FuzzOptions{Rules: traces.Preset(traces.Paper), Seed: 3, Runs: 20, Workers: 1, Out: t.TempDir()}
	options.Rules.Psi = 1
	whole := fuzz(t, options)
	require.NotEmpty(t, whole.Violations)

	options.Workers = 5
	require.Equal(t, whole, fuzz(t, options))

	var parts []*FuzzReport
	for _, index := range []int{2, 0, 1} {
		options.Shard = shard.Shard{Index: index, Count: 3}
		text, err := json.Marshal(fuzz(t, options))
		require.NoError(t, err)
		var part FuzzReport
		require.NoError(t, json.Unmarshal(text, &part))
		parts = append(parts, &part)
	}
	merged, err := MergeFuzz(parts, []string{"c", "a", "b"}, options.Out)
	require.NoError(t, err)
	require.Equal(t, whole, merged)

	_, err = MergeFuzz(parts[:2], []string{"c", "a"}, options.Out)
	require.ErrorContains(t, err, "missing shard 1/3")
	parts[2].Seed++
	_, err = MergeFuzz(parts, []string{"c", "a", "b"}, options.Out)
	require.ErrorContains(t, err, "b: mismatched shard 1/3")
}

func TestACampaignThatCheckedTooLittleIsInconclusive(t *testing.T) {
	quorum, never := traces.Preset(traces.Quorum), traces.Preset(traces.Repaired)
	never.Psi = traces.MaxPsi
	for want, options := range map[string]FuzzOptions{
		"no schedule was run":           {Rules: quorum},
		"the time limit ended":          {Rules: quorum, Runs: 1 << 40, Time: time.Millisecond},
		"no schedule confirmed a block": {Rules: never, Runs: 5},
	} {
		report := fuzz(t, options)
		require.Equal(t, verdict.Inconclusive, report.Verdict)
		require.Contains(t, report.Reason, want)
	}
}

func TestAnInterruptKeepsWhatWasFound(t *testing.T) {
	for base, want := range map[traces.Base]verdict.Verdict{traces.Paper: verdict.Violated, traces.Quorum: verdict.Inconclusive} {
		ctx, cancel := context.WithCancel(t.Context())
		report, err := Fuzz(ctx, FuzzOptions{Rules: traces.Preset(base), Time: time.Hour, Out: t.TempDir(), Progress: func(done, _ int64) {
			if done == 60 {
				cancel()
			}
		}})
		cancel()
		require.NoError(t, err)
		require.Equal(t, want, report.Verdict)
		require.True(t, strings.HasPrefix(report.Reason, "interrupted"), report.Reason)
	}
}

func TestAFindingSaysWhenItNeedsMoreThanDelay(t *testing.T) {
	v := hunt(t, FuzzOptions{
		Rules: traces.Preset(traces.Quorum), Invariant: traces.Votes,
		sides: lockstep.Sides{Model: fault(voteForged).machine, Impl: fault(voteForged).machine},
	})
	require.Equal(t, []string{"crash"}, v.Needs)
}

func TestFuzzResultVersion1StillMerges(t *testing.T) {
	text, err := os.ReadFile("testdata/fuzz-v1.json")
	require.NoError(t, err)
	var stored FuzzReport
	require.NoError(t, json.Unmarshal(text, &stored))
	merged, err := MergeFuzz([]*FuzzReport{&stored}, []string{"fuzz-v1.json"}, t.TempDir())
	require.NoError(t, err)
	require.Equal(t, stored.Steps, merged.Steps)
	require.Equal(t, traces.PrefChain, merged.Violations[0].Invariant)
}

func TestStoppingAtTheFirstFindDoesNotDependOnWorkers(t *testing.T) {
	options := FuzzOptions{Rules: traces.Preset(traces.Paper), Invariant: traces.PrefChain, Time: time.Hour, Workers: 1, Out: t.TempDir()}
	alone := fuzz(t, options)
	options.Workers = 16
	require.Equal(t, alone, fuzz(t, options))
}

func TestShardsOfDifferentBuildsDoNotMerge(t *testing.T) {
	options := FuzzOptions{Rules: traces.Preset(traces.Quorum), Shard: shard.Shard{Index: 0, Count: 2}}
	before := fuzz(t, options)
	options.Shard.Index, options.sides = 1, lockstep.Sides{Impl: fault(locksIgnored).machine}
	_, err := MergeFuzz([]*FuzzReport{before, fuzz(t, options)}, []string{"a", "b"}, t.TempDir())
	require.ErrorContains(t, err, "b: mismatched shard 1/2")
}
