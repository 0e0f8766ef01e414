package reproduce

import (
	"context"
	"encoding/csv"
	"encoding/json"
	"encoding/xml"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/reproduce/internal/evaluation"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/sim"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// standIn answers at once, with figures that differ from job to job. These tests are of the campaign, not of the simulator.
func standIn(change func(o sim.Options, r *sim.Report)) evaluation.Simulator {
	return func(_ context.Context, o sim.Options) (*sim.Report, error) {
		if o.Progress != nil {
			o.Progress(o.Duration, o.Duration)
		}
		mix := float64(o.Seed) + o.Loss + o.ParetoAlpha + float64(len(o.Protocol)+len(o.Rules.Base))/7
		r := &sim.Report{Blocks: 29, MostBlocks: 29, Latency: mix, Messages: int64(o.Nodes) * 1710, Bytes: int64(o.Nodes) << 20, ForkCalls: mix / 3}
		if change != nil {
			change(o, r)
		}
		return r, nil
	}
}

var fullPlan = Plan{Full: true, Seed: 1, Seeds: 2}

func mustRun(ctx context.Context, t *testing.T, o Options, change func(sim.Options, *sim.Report)) *Report {
	t.Helper()
	if o.Out == "" {
		o.Out = t.TempDir()
	}
	report, err := run(ctx, o, standIn(change))
	require.NoError(t, err)
	return report
}

// outputs is every file beside a report, but for the journal.
func outputs(t *testing.T, r *Report) map[string]string {
	paths, err := filepath.Glob(filepath.Join(filepath.Dir(r.File), "*"))
	require.NoError(t, err)
	files := map[string]string{}
	for _, path := range paths {
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		files[filepath.Base(path)] = string(content)
	}
	delete(files, "journal.jsonl")
	return files
}

func readReport(t *testing.T, path string) *Report {
	content, err := os.ReadFile(path)
	require.NoError(t, err)
	var r Report
	require.NoError(t, json.Unmarshal(content, &r))
	return &r
}

func runShard(t *testing.T, plan Plan, index, count int) *Report {
	return readReport(t, mustRun(t.Context(), t, Options{Plan: plan, Shard: shard.Shard{Index: index, Count: count}}, nil).File)
}

func TestEveryTableAndFigureIsWritten(t *testing.T) {
	var done, total atomic.Int64
	report := mustRun(t.Context(), t, Options{Plan: fullPlan, Workers: 1, Progress: func(d, all int64) { done.Store(d); total.Store(all) }}, nil)
	assert.Equal(t, verdict.Holds, report.Verdict)
	assert.Positive(t, total.Load())
	assert.Equal(t, total.Load(), done.Load())

	files := outputs(t, report)
	names := ""
	for name, content := range files {
		names += " " + name
		switch filepath.Ext(name) {
		case ".svg":
			assert.NoError(t, xml.Unmarshal([]byte(content), new(struct{})), name)
			assert.NotContains(t, content, "NaN", name)
		case ".csv":
			rows, err := csv.NewReader(strings.NewReader(content)).ReadAll()
			assert.NoError(t, err, name)
			assert.Equal(t, name == "breaks.csv", len(rows) == 1, name)
		}
	}
	for _, name := range strings.Fields("table1 table2 table3 table4 table5 figure2 figure3 figure4 figure5 figure6 figure7") {
		assert.Contains(t, names, " "+name+"-")
	}
	assert.Contains(t, files["figure6-becp-messages.csv"], "messages,BECP paper,ours,5,1710000,8550000,17100000\nmessages,BECP paper,published,5,1709670,8548385,17096769\n")
	assert.NotContains(t, files["report.html"], `class="number">–`, "the full plan leaves no gap")
	assert.NotRegexp(t, `(src|href)="[^d#]|<script`, files["report.html"], "the report works offline")
}

func TestShardsMergeIntoTheSameFilesAsOneRun(t *testing.T) {
	shards := []*Report{runShard(t, fullPlan, 2, 3), runShard(t, fullPlan, 0, 3), runShard(t, fullPlan, 1, 3)}
	merged, err := Merge(shards, []string{"c", "a", "b"}, t.TempDir())
	require.NoError(t, err)
	assert.Equal(t, outputs(t, mustRun(t.Context(), t, Options{Plan: fullPlan, Workers: 3}, nil)), outputs(t, merged))
}

func TestMergeNamesWhatIsWrong(t *testing.T) {
	for want, spoil := range map[string]func(second *Report){
		"b.json: shard 0/2 is given twice":                             func(r *Report) { r.Shard.Index = 0 },
		"b.json: mismatched shard 1/2: it ran the full plan with 3":    func(r *Report) { r.Plan.Seeds = 3 },
		"b.json: mismatched shard 1/2: its build simulates":            func(r *Report) { r.Fingerprints["raft"] = "other" },
		"b.json: mismatched shard 1/2: its run 1 is there twice, or":   func(r *Report) { r.Runs[0].Nodes++ },
		"b.json: mismatched shard 1/2: its run 2 is there twice, or":   func(r *Report) { r.Runs[1] = r.Runs[0] },
		"b.json: mismatched shard 1/2: its run 1 has a measurement":    func(r *Report) { r.Runs[0].Latency = 1e308 },
		`b.json: it is a "fuzz" result`:                                func(r *Report) { r.Kind = "fuzz" },
		`b.json: it is a "reproduce" result of version 2`:              func(r *Report) { r.Version = 2 },
		"b.json: seeds must be from 1 to the limit of 100, not 100000": func(r *Report) { r.Plan.Seeds = 100_000 },
	} {
		shards := []*Report{runShard(t, fullPlan, 0, 2), runShard(t, fullPlan, 1, 2)}
		spoil(shards[1])
		_, err := Merge(shards, []string{"a.json", "b.json"}, t.TempDir())
		assert.ErrorContains(t, err, want)
	}
	_, err := Merge([]*Report{runShard(t, fullPlan, 0, 2)}, []string{"a.json"}, t.TempDir())
	assert.ErrorContains(t, err, "missing shard 1/2")
}

// The sample is the first shard of version 1, stopped after one run.
func TestAnUnfinishedShardMergesAsInconclusive(t *testing.T) {
	sample := readReport(t, filepath.Join("testdata", "results-v1.json"))
	other := runShard(t, sample.Plan, 1, 2)
	other.Fingerprints = sample.Fingerprints
	merged, err := Merge([]*Report{sample, other}, []string{"a", "b"}, t.TempDir())
	require.NoError(t, err)
	assert.Equal(t, verdict.Inconclusive, merged.Verdict)
	assert.Contains(t, merged.Reason, "resume shard 0/2")
	assert.EqualValues(t, 144_855, merged.Runs[0].Messages)
}

func TestAnInterruptedCampaignResumes(t *testing.T) {
	o := Options{Plan: fullPlan, Out: t.TempDir(), Workers: 1}
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	first := mustRun(ctx, t, o, func(o sim.Options, r *sim.Report) {
		if o.Nodes == 2000 {
			interrupt()
			r.Interrupted, r.Blocks = true, 3
		}
	})
	assert.Equal(t, verdict.Inconclusive, first.Verdict)
	assert.Len(t, first.Comparisons, 30, "the headline table comes first")

	journal, err := os.OpenFile(filepath.Join(o.Out, "journal.jsonl"), os.O_APPEND|os.O_WRONLY, 0)
	require.NoError(t, err)
	_, err = journal.WriteString(`{"version":1,"finger`)
	require.NoError(t, err)
	require.NoError(t, journal.Close())

	second := mustRun(t.Context(), t, o, nil)
	assert.Equal(t, len(first.Runs), second.Resumed)
	assert.Equal(t, outputs(t, mustRun(t.Context(), t, Options{Plan: fullPlan}, nil)), outputs(t, second))
	assert.Equal(t, second.Planned, mustRun(t.Context(), t, o, nil).Resumed, "a torn line spoils no other")
}

func TestSavedRunsAreNotUsedByABuildThatDiffers(t *testing.T) {
	o := Options{Plan: fullPlan, Out: t.TempDir(), Shard: shard.Shard{Count: 2}}
	mustRun(t.Context(), t, o, nil)
	report := mustRun(t.Context(), t, o, func(o sim.Options, r *sim.Report) {
		if o.Protocol == sim.Raft {
			r.Blocks = 7
		}
	})
	rerun := 0
	for _, run := range report.Runs {
		if run.Subject == "raft" {
			assert.Equal(t, 7, run.Blocks)
			rerun++
		}
	}
	assert.Positive(t, rerun)
	assert.Equal(t, report.Planned-rerun, report.Resumed)

	o.Fresh = true
	assert.Zero(t, mustRun(t.Context(), t, o, nil).Resumed)
}

func TestOnlyAClaimedBreakIsAViolationAndItsTextStaysText(t *testing.T) {
	for claimed, want := range map[bool]verdict.Verdict{false: verdict.Holds, true: verdict.Violated} {
		o := Options{Plan: Plan{Seed: 4, Seeds: 1}, Out: t.TempDir()}
		report := mustRun(t.Context(), t, o, func(o sim.Options, r *sim.Report) {
			if o.Loss == 0.3 && o.Rules.Base == traces.Quorum {
				r.Violations = verdict.Violations{{Invariant: traces.AgreementOnChain, Detail: "=<b>planted"}}
				r.Checks = []sim.Check{{Invariant: traces.AgreementOnChain, Claimed: claimed}}
			}
		})
		assert.Equal(t, want, report.Verdict)
		files := outputs(t, report)
		assert.Contains(t, files["report.html"], "=&lt;b&gt;planted")
		assert.Regexp(t, `becp sim --rules quorum --nodes \d+ --loss 0.3 --seed 4,agreement,\w+,'=<b>planted`, files["breaks.csv"])
		assert.Equal(t, verdict.Holds, mustRun(t.Context(), t, o, nil).Verdict, "a mended build does not inherit a violation")
	}
}

func TestNothingRunIsNeverAPass(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	interrupt()
	assert.Equal(t, verdict.Inconclusive, mustRun(ctx, t, Options{Plan: fullPlan}, nil).Verdict)
	assert.Equal(t, verdict.Inconclusive, runShard(t, fullPlan, 9998, 9999).Verdict)
}

func TestNoMoreRunsStartAtOnceThanThereAreCPUs(t *testing.T) {
	var running atomic.Int64
	mustRun(t.Context(), t, Options{Plan: fullPlan, Workers: 1 << 30}, func(sim.Options, *sim.Report) {
		defer running.Add(-1)
		assert.LessOrEqual(t, running.Add(1), int64(runtime.GOMAXPROCS(0)))
		time.Sleep(time.Millisecond) // lets runs overlap
	})
}
