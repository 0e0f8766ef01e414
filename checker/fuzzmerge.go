package checker

import (
	"fmt"

	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/internal/shardset"
)

// MergeFuzz joins the reports of all shards of a campaign into the report that one run would give,
// and saves its schedules under out. It names the files of missing or mismatched shards; there is one for each report.
func MergeFuzz(reports []*FuzzReport, files []string, out string) (*FuzzReport, error) {
	if len(files) != len(reports) {
		return nil, fmt.Errorf("there are %d reports but %d file names", len(reports), len(files))
	}
	parts := make([]shardset.Part, len(reports))
	for i, r := range reports {
		if r.Kind != fuzzKind || r.Version != fuzzVersion {
			return nil, fmt.Errorf("%s: it is a %q result of version %d; this release merges %q results of version %d",
				files[i], r.Kind, r.Version, fuzzKind, fuzzVersion)
		}
		plan := fmt.Sprintf("[rules %s, seed %d, %s, checking %v, build fingerprint %s]", r.Rules, r.Seed, r.Bounds, r.Checked, r.Fingerprint)
		parts[i] = shardset.Part{File: files[i], Shard: r.Shard, Plan: plan, Verdict: r.Verdict}
	}
	if err := shardset.Complete(parts); err != nil {
		return nil, err
	}
	first := reports[0]
	merged := &FuzzReport{
		Kind: fuzzKind, Version: fuzzVersion, Rules: first.Rules, Seed: first.Seed,
		Bounds: first.Bounds, Checked: first.Checked, Fingerprint: first.Fingerprint, Sometimes: map[string]int64{},
	}
	var finds []FuzzFind
	for _, r := range reports {
		merged.add(r)
		finds = append(finds, r.Finds...)
	}
	for _, name := range merged.Checked {
		var best *FuzzFind
		for i := range finds {
			if f := &finds[i]; f.Invariant == name && (best == nil || f.rank().Less(best.rank())) {
				best = f
			}
		}
		if best != nil {
			merged.Finds = append(merged.Finds, *best)
		}
	}
	if err := merged.conclude(out, lockstep.Sides{}); err != nil {
		return merged, err
	}
	if err := shardset.KeepsViolations(parts, merged.Verdict); err != nil {
		return nil, err
	}
	return merged, nil
}

func (r *FuzzReport) add(part *FuzzReport) {
	r.Schedules += part.Schedules
	r.Steps += part.Steps
	r.Heals += part.Heals
	r.LongestHeal = max(r.LongestHeal, part.LongestHeal)
	for name, count := range part.Sometimes {
		r.Sometimes[name] += count
	}
	if part.Unfinished != "" && r.Unfinished == "" {
		r.Unfinished = fmt.Sprintf("shard %v: %s", part.Shard, part.Unfinished)
	}
}

func (f *FuzzFind) rank() campaign.Rank {
	return campaign.Rank{Faults: f.Faults, Length: f.Length, Run: f.Run}
}
