package reproduce

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/shardset"
	"github.com/becp/becp/checker/reproduce/internal/evaluation"
	"github.com/becp/becp/checker/shard"
)

// Merge joins the reports of all shards of a campaign into the report that one run would give, and writes
// its tables and plots under out. It names the files of missing or mismatched shards; there is one for each report.
func Merge(reports []*Report, files []string, out string) (*Report, error) {
	if len(files) != len(reports) {
		return nil, fmt.Errorf("there are %d reports but %d file names", len(reports), len(files))
	}
	parts := make([]shardset.Part, len(reports))
	for i, r := range reports {
		if r.Kind != Kind || r.Version != version {
			return nil, fmt.Errorf("%s: it is a %q result of version %d; this release merges %q results of version %d",
				files[i], r.Kind, r.Version, Kind, version)
		}
		if err := r.Plan.Validate(); err != nil {
			return nil, fmt.Errorf("%s: %w", files[i], err)
		}
		parts[i] = shardset.Part{File: files[i], Shard: r.Shard, Plan: r.Plan.String(), Verdict: r.Verdict}
	}
	if err := shardset.Complete(parts); err != nil {
		return nil, err
	}

	first, finished := reports[0], map[evaluation.Job]Simulation{}
	var unfinished []string
	for i, r := range reports {
		if !maps.Equal(r.Fingerprints, first.Fingerprints) {
			return nil, fmt.Errorf("%s: mismatched shard %v: its build simulates differently from that of %s", files[i], r.Shard, files[0])
		}
		left, err := r.addRunsTo(finished)
		if err != nil {
			return nil, fmt.Errorf("%s: mismatched shard %v: %w", files[i], r.Shard, err)
		}
		if left > 0 {
			unfinished = append(unfinished, r.Shard.String())
		}
	}
	slices.Sort(unfinished)
	merged := newReport(first.Plan, shard.Shard{}, first.Fingerprints, finished, "resume shard "+strings.Join(unfinished, ", "))
	if err := shardset.KeepsViolations(parts, merged.Verdict); err != nil {
		return nil, err
	}
	return merged, merged.write(out)
}

// addRunsTo returns the number of the shard's jobs that it has no run for.
func (r *Report) addRunsTo(finished map[evaluation.Job]Simulation) (left int, err error) {
	expected := map[evaluation.Job]bool{}
	for _, job := range jobsOf(r.Plan, r.Shard) {
		expected[job] = true
	}
	for i, run := range r.Runs {
		if !expected[run.Job] {
			return 0, fmt.Errorf("its run %d is there twice, or is not in this release's plan for it", i+1)
		}
		if !run.Plausible() {
			return 0, fmt.Errorf("its run %d has a measurement that no simulation gives", i+1)
		}
		delete(expected, run.Job)
		finished[run.Job] = run
	}
	return len(expected), nil
}
