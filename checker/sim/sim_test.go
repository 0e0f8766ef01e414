package sim_test

import (
	"context"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func options(base traces.Base, nodes int, seconds time.Duration) sim.Options {
	o := sim.Defaults()
	o.Rules, o.Nodes, o.Duration, o.Seed, o.Workers = traces.Preset(base), nodes, seconds*time.Second, 1, 1
	return o
}

func run(t *testing.T, o sim.Options) *sim.Report {
	t.Helper()
	report, err := sim.Run(t.Context(), o)
	require.NoError(t, err)
	return report
}

func checkOf(r *sim.Report, name traces.Invariant) sim.Check {
	for _, c := range r.Checks {
		if c.Invariant == name {
			return c
		}
	}
	return sim.Check{}
}

func TestReportDependsOnTheSeedAndNotOnTheWorkers(t *testing.T) {
	for _, base := range traces.Bases() {
		o := options(base, 150, 20)
		o.BlockInterval, o.ParetoAlpha, o.Loss = 3, 2, 0.001
		o.Crashes = []sim.Crash{{At: 18 * time.Second, Fraction: 0.1}}
		want := run(t, o)
		assert.Positive(t, want.MostBlocks)
		o.Workers = 3
		assert.Equal(t, want, run(t, o))
		o.Seed++
		assert.NotEqual(t, want.Latency, run(t, o).Latency)
	}
}

func TestCheckingEverythingChangesNoMeasurement(t *testing.T) {
	for _, base := range traces.Bases() {
		o := options(base, 100, 30)
		sampled := run(t, o)
		o.CheckAll = true
		full := run(t, o)
		assert.Equal(t, verdict.Holds, full.Verdict)
		assert.Regexp(t, `^all \d+ steps$`, checkOf(full, traces.Validity).Scope)
		assert.Regexp(t, `^\d+ of \d+ steps`, checkOf(sampled, traces.Validity).Scope)
		full.Checks = sampled.Checks
		assert.Equal(t, sampled, full)
	}
}

// With a block in every cycle a node votes, loses the vote's chain and speaks again within one window.
func TestContentionRaisesNoFalseAlarm(t *testing.T) {
	for _, base := range traces.Bases() {
		for _, checkAll := range []bool{false, true} {
			o := options(base, 130, 6)
			o.BlockInterval, o.BlockProb, o.CheckAll = 1, 0.5, checkAll
			for _, v := range run(t, o).Violations {
				assert.False(t, o.Rules.Claimed(v.Invariant), "%s: %s", base, v.Detail)
			}
		}
	}
}

func TestEachNodePushesOnceACycleAndIsAnswered(t *testing.T) {
	for _, base := range traces.Bases() {
		o := options(base, 50, 0)
		o.Duration = 60 * 351 * time.Millisecond
		r := run(t, o)
		assert.EqualValues(t, 2*50*60, r.Messages)
		assert.Zero(t, r.Lost)
	}
}

func TestALoneNodeConfirmsWithoutMessages(t *testing.T) {
	for _, base := range traces.Bases() {
		o := options(base, 1, 30)
		o.BlockProb = 1
		r := run(t, o)
		assert.Equal(t, verdict.Holds, r.Verdict)
		assert.Equal(t, 3, r.Blocks, "cycles 1, 29 and 58")
		assert.Zero(t, r.Messages)
	}
}

func TestLossStallsTheEstimatesAndNotTheQuorums(t *testing.T) {
	estimating, counting := options(traces.Paper, 200, 60), options(traces.Quorum, 200, 60)
	estimating.Loss, counting.Loss = 0.3, 0.3
	assert.Zero(t, run(t, estimating).Blocks)
	r := run(t, counting)
	assert.Equal(t, verdict.Holds, r.Verdict)
	assert.GreaterOrEqual(t, r.Blocks, 5)
}

func TestQuorumCatchesUpAfterAPartitionThatOutlastsTheRun(t *testing.T) {
	o := options(traces.Quorum, 100, 40)
	o.Partitions = []sim.Partition{{From: 8 * time.Second, Until: time.Hour, Fraction: 0.3}}
	r := run(t, o)
	assert.Equal(t, 1, r.Blocks)
	assert.Equal(t, 4, r.MostBlocks)
	assert.Equal(t, verdict.Holds, checkOf(r, traces.Progress).Verdict)
}

func TestProgressIsNotDemandedOfAMinority(t *testing.T) {
	o := options(traces.Quorum, 100, 30)
	o.Crashes = []sim.Crash{{At: 8 * time.Second, Fraction: 0.5}}
	r := run(t, o)
	assert.Equal(t, 1, r.MostBlocks)
	assert.Equal(t, sim.Check{Invariant: traces.Progress, Claimed: true, Verdict: verdict.Inconclusive, Scope: "not demanded: no majority is alive"},
		checkOf(r, traces.Progress))
}

func TestALiveMajorityThatCannotConfirmBreaksProgress(t *testing.T) {
	o := options(traces.Quorum, 10, 9) // all is confirmed by then, so only a fresh block shows the stall
	o.Rules.AgreementQuorum = traces.One / 10 * 7
	o.Crashes = []sim.Crash{{At: 8 * time.Second, Nodes: []traces.NodeID{0, 1}}, {At: 8 * time.Second, Fraction: 0.2}}
	r := run(t, o)
	assert.Equal(t, []int{1, 6}, []int{r.Blocks, r.Live})
	assert.Equal(t, verdict.Violated, checkOf(r, traces.Progress).Verdict)
}

func TestEndlessDelaysAreNotBlamedOnTheRules(t *testing.T) {
	o := options(traces.Quorum, 10, 5)
	o.ParetoAlpha = 0.001
	assert.Equal(t, verdict.Holds, checkOf(run(t, o), traces.Progress).Verdict)
}

func TestACrashDrawsItsShareFromTheNodesThatNoneNames(t *testing.T) {
	o := options(traces.Paper, 10, 1)
	o.Crashes = []sim.Crash{{Fraction: 0.4}, {Nodes: []traces.NodeID{0, 1, 2, 3, 4}}}
	assert.Equal(t, 1, run(t, o).Live)
}

func TestQuorumsThatDoNotOverlapBreakAgreement(t *testing.T) {
	o := options(traces.Quorum, 40, 10)
	o.Rules.PropagationQuorum, o.Rules.AgreementQuorum = traces.One/4, traces.One/4
	o.Partitions = []sim.Partition{{Until: time.Hour, Fraction: 0.5}}
	r := run(t, o)
	require.Equal(t, verdict.Violated, r.Verdict)
	v := r.Violations[0]
	assert.Equal(t, traces.AgreementOnChain, v.Invariant)
	assert.Positive(t, v.Steps)
	assert.Contains(t, v.Story[len(v.Story)-1], "confirms block 1")
}

func TestFrequentBlocksBreakPaperAndNotRepaired(t *testing.T) {
	for base, want := range map[traces.Base]verdict.Verdict{traces.Paper: verdict.Violated, traces.Repaired: verdict.Holds} {
		o := options(base, 200, 30)
		o.BlockInterval = 2
		assert.Equal(t, want, checkOf(run(t, o), traces.PrefChain).Verdict)
	}
}

func TestARunCutShortIsNoPass(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	o := options(traces.Quorum, 20, 300)
	o.Progress = func(reached, _ time.Duration) {
		if reached == 10*time.Second {
			cancel()
		}
	}
	r, err := sim.Run(ctx, o)
	require.NoError(t, err)
	assert.Equal(t, verdict.Of(nil, "interrupted after 10s of simulated time"), r.Result)
	assert.Equal(t, 1, r.Blocks)

	o.MaxMemory = 1
	assert.Contains(t, run(t, o).Reason, "memory limit")
	assert.Equal(t, verdict.Inconclusive, run(t, options(traces.Paper, 20, 1)).Verdict, "nothing was confirmed")
}

func TestTracesConform(t *testing.T) {
	dir := t.TempDir()
	for i, base := range traces.Bases() {
		o := options(base, 9-i, 40) // each run must clear the larger one before it
		o.TraceDir, o.BlockProb = dir, 0.5
		o.Crashes = []sim.Crash{{At: 35 * time.Second, Nodes: []traces.NodeID{2}}}
		o.Partitions = []sim.Partition{{From: 37 * time.Second, Until: time.Minute, Fraction: 0.3}}
		r := run(t, o)
		require.Equal(t, verdict.Holds, r.Verdict)
		require.Positive(t, r.Lost)
		checked, err := checker.Conform(t.Context(), checker.ConformOptions{Paths: []string{dir}})
		require.NoError(t, err)
		assert.Equal(t, verdict.Result{Verdict: verdict.Holds}, checked.Result)
		assert.Greater(t, int64(checked.Events), r.Messages)
	}
}

func TestAFolderWithARealNodesTraceIsLeftAlone(t *testing.T) {
	o := options(traces.Paper, 2, 1)
	o.TraceDir = t.TempDir()
	run(t, o)
	recorder, err := traces.CreateRecorder(filepath.Join(o.TraceDir, "node1.jsonl"), traces.Header{Node: 1, Members: 2, Rules: o.Rules})
	require.NoError(t, err)
	require.NoError(t, recorder.Close())
	_, err = sim.Run(t.Context(), o)
	assert.ErrorContains(t, err, "node1.jsonl is not from a simulation")
	files, err := os.ReadDir(o.TraceDir)
	require.NoError(t, err)
	assert.Len(t, files, 2)
}

func TestBadOptionsAreRefusedByName(t *testing.T) {
	for want, change := range map[string]func(*sim.Options){
		"avalanche":             func(o *sim.Options) { o.Protocol = "gossip" },
		"block interval":        func(o *sim.Options) { o.BlockInterval = 0 },
		"block probability":     func(o *sim.Options) { o.BlockProb = 2 },
		"only becp":             func(o *sim.Options) { o.Protocol, o.TraceDir = sim.Raft, t.TempDir() },
		"limit of 1000000":      func(o *sim.Options) { o.Nodes = sim.MaxNodes + 1 },
		"limit of 200000":       func(o *sim.Options) { o.Nodes, o.Rules = sim.MaxNodes, traces.Preset(traces.Quorum) },
		"limit of 10000 nodes,": func(o *sim.Options) { o.Nodes, o.TraceDir = 10_001, t.TempDir() },
		"psi":                   func(o *sim.Options) { o.Rules.Psi = 0 },
	} {
		o := sim.Defaults()
		change(&o)
		_, err := sim.Run(t.Context(), o)
		assert.ErrorContains(t, err, want)
	}
}
