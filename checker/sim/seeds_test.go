package sim

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func heavyTail() SeedsOptions {
	o := SeedsOptions{Options: Defaults(), Seeds: 12}
	o.Nodes, o.Seed, o.ParetoAlpha = 10, 1, 1.25
	return o
}

func TestSeedsNameExactlyTheRunsThatFail(t *testing.T) {
	o := heavyTail()
	r, err := RunSeeds(t.Context(), o)
	require.NoError(t, err)
	var failing []uint64
	for one := o.Options; one.Seed <= 12; one.Seed++ {
		run, err := Run(t.Context(), one)
		require.NoError(t, err)
		for _, v := range run.Violations {
			if v.Invariant == traces.LedgerChain {
				if failing = append(failing, one.Seed); len(failing) == 1 {
					assert.Contains(t, r.Violations, v)
				}
			}
		}
	}
	require.NotEmpty(t, failing)
	assert.Equal(t, failing, r.risk(traces.LedgerChain).Failing)
	assert.Equal(t, verdict.Violated, r.Verdict)
}

func TestWilsonInterval(t *testing.T) {
	for _, c := range []struct {
		failed, of int
		low, high  float64
	}{{0, 0, 0, 1}, {0, 150, 0, 0.0250}, {32, 150, 0.1554, 0.2856}, {10, 10, 0.7225, 1}} {
		r := Risk{Judged: c.of, Failing: make([]uint64, c.failed)}
		r.estimate()
		assert.InDelta(t, c.low, r.Low, 1e-4)
		assert.InDelta(t, c.high, r.High, 1e-4)
	}
}

func TestShardsOfSeedsMergeIntoTheWhole(t *testing.T) {
	whole, err := RunSeeds(t.Context(), heavyTail())
	require.NoError(t, err)
	shards := func() (reports []*SeedsReport) {
		for i := 2; i >= 0; i-- {
			o := heavyTail()
			o.Shard, o.Workers = shard.Shard{Index: i, Count: 3}, 1
			r, err := RunSeeds(t.Context(), o)
			require.NoError(t, err)
			reports = append(reports, r)
		}
		return reports
	}
	files := []string{"c", "b", "a"}
	merged, err := MergeSeeds(shards(), files)
	require.NoError(t, err)
	assert.Equal(t, whole, merged)

	for want, damage := range map[string]func(*SeedsReport){
		"mismatched shard":    func(r *SeedsReport) { r.Seed++ },
		"do not fit":          func(r *SeedsReport) { r.Runs++ },
		"do not match":        func(r *SeedsReport) { r.Violations = append(r.Violations, verdict.Violation{}) },
		"result of version 2": func(r *SeedsReport) { r.Version++ },
	} {
		reports := shards()
		damage(reports[1])
		_, err := MergeSeeds(reports, files)
		assert.ErrorContains(t, err, want)
	}
}

func TestSeedsResultVersion1Merges(t *testing.T) {
	text, err := os.ReadFile("testdata/seeds-v1.json")
	require.NoError(t, err)
	var r SeedsReport
	require.NoError(t, json.Unmarshal(text, &r))
	merged, err := MergeSeeds([]*SeedsReport{&r}, []string{"f"})
	require.NoError(t, err)
	assert.Equal(t, r.Risks, merged.Risks)
	assert.Equal(t, verdict.Violated, merged.Verdict)
}

func TestSeedsThatShowNothingAreNoPass(t *testing.T) {
	o := heavyTail()
	o.Duration = time.Second
	r, err := RunSeeds(t.Context(), o)
	require.NoError(t, err)
	assert.Equal(t, verdict.Inconclusive, r.Verdict)
	assert.Zero(t, r.risk(traces.PrefChain).Judged)

	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	r, err = RunSeeds(ctx, heavyTail())
	require.NoError(t, err)
	assert.Equal(t, verdict.Inconclusive, r.Verdict)
}

// With a heavy tail of delay, the paper's rules break their ledger without any adversary.
func ExampleRunSeeds() {
	o := SeedsOptions{Options: Defaults(), Seeds: 10}
	o.Nodes, o.Seed, o.ParetoAlpha = 10, 1, 1.5
	report, err := RunSeeds(context.Background(), o)
	if err != nil {
		panic(err)
	}
	for _, risk := range report.Risks {
		if risk.Invariant == traces.LedgerChain {
			fmt.Println(len(risk.Failing) > 0, "in", risk.Judged, "runs")
		}
	}
	// Output: true in 10 runs
}
