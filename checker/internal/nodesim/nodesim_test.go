package nodesim

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/fuzztest"
	"github.com/becp/becp/traces"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed of TestSeeds")
	seedCount = flag.Uint64("seeds", 20, "how many seeds TestSeeds runs")
)

// mustNotViolate runs a plan, and on a violation keeps what is needed to look into it.
func mustNotViolate(t *testing.T, plan Plan) *Report {
	t.Helper()
	r, err := Run(t.Context(), plan)
	require.NoError(t, err, "%v", plan)
	if r.Verdict == verdict.Violated {
		dir, err := os.MkdirTemp("", "becp-nodesim-")
		require.NoError(t, err)
		require.NoError(t, r.Save(dir))
		var text strings.Builder
		for _, v := range r.Violations {
			fmt.Fprintf(&text, "%s: %s\n%s\n", v.Invariant, v.Detail, strings.Join(v.Story, "\n"))
		}
		t.Fatalf("%splan: %v\ntraces and history: %s", &text, plan, dir)
	}
	return r
}

func mustHold(t *testing.T, plan Plan) *Report {
	t.Helper()
	r := mustNotViolate(t, plan)
	require.Equal(t, verdict.Holds, r.Verdict, "%s\n%v", r.Reason, plan)
	return r
}

func TestSeeds(t *testing.T) { runSeeds(t, *firstSeed, *seedCount) }

func runSeeds(t *testing.T, first, count uint64) {
	seen, held := map[string]int{}, uint64(0)
	for seed := first; seed < first+count; seed++ {
		plan := Draw(seed)
		r := mustNotViolate(t, plan)
		if r.Verdict == verdict.Holds {
			held++
		} else {
			seen[fmt.Sprintf("inconclusive under %v: %s", plan.Rules, r.Reason)]++
		}
		for name, times := range r.Seen {
			seen[name] += times
		}
		seen["trace event"] += r.Events
		seen["block"] += int(r.Height)
	}
	t.Logf("%d of %d runs hold", held, count)
	for _, name := range slices.Sorted(maps.Keys(seen)) {
		t.Logf("%9d %s", seen[name], name)
	}
	if count < 20 { // too few to reach everything
		return
	}
	// A run is inconclusive if its faults let no client be answered.
	assert.Greater(t, held, count*3/4)
	expected := []string{
		"kill", "power cut", "orderly stop", "pause", "partition", "clock jump", "failed read",
		"loss", "lag", "duplicate", "truncation", "frame refused", "message dropped", "step rolled back",
		"pool full", "retry", "late retry", "accepted", "fork lost", "transaction offered",
		"body fetched", "body deleted", "block caught up", "index entry written", "index merged",
	}
	for b := range Boundaries {
		expected = append(expected, b.String())
	}
	for _, name := range expected {
		assert.Positive(t, seen[name], "no run saw: %s", name)
	}
}

func TestASeedReproducesARun(t *testing.T) {
	for seed := range uint64(2) {
		require.Equal(t, mustNotViolate(t, Draw(seed)), mustNotViolate(t, Draw(seed)), "seed %d", seed)
	}
	assert.NotEqual(t, mustHold(t, Calm(1, traces.Quorum, 3)).Traces, mustHold(t, Calm(2, traces.Quorum, 3)).Traces)
}

// strikeEveryCommit runs a plan once for every boundary of every commit that it makes.
func strikeEveryCommit(t *testing.T, plan Plan) {
	commits := mustHold(t, plan).Commits
	for plan.Strike.Commit = 1; plan.Strike.Commit <= commits; plan.Strike.Commit++ {
		for plan.Strike.At = range Boundaries {
			require.Equal(t, 1, mustNotViolate(t, plan).Seen[plan.Strike.At.String()], "%v", plan)
		}
	}
	t.Logf("%d commits, %d runs", commits, commits*int(Boundaries))
}

func TestEveryWriteBoundary(t *testing.T) {
	plan := Calm(1, traces.Quorum, 3)
	plan.Cycles, plan.Limits.IndexTxs = 4, 1
	strikeEveryCommit(t, plan)
}

func FuzzWholeNode(f *testing.F) {
	fuzztest.Prepare(f)
	f.Add(uint64(1), uint16(0), uint8(0))
	f.Add(uint64(5), uint16(17), uint8(KilledAfterWrite))
	f.Fuzz(func(t *testing.T, seed uint64, commit uint16, boundary uint8) {
		plan := Draw(seed)
		plan.Strike = Strike{int(commit), Boundary(boundary) % Boundaries}
		mustNotViolate(t, plan)
	})
}
