package checker

import (
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/internal/shardset"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// MergeFuzz joins the reports of all shards of a campaign into the report that one run would give,
// and saves its schedules under out. It names the files of missing or mismatched shards; there is one for each report.
func MergeFuzz(reports []*FuzzReport, files []string, out string) (*FuzzReport, error) {
	if len(files) != len(reports) {
		return nil, fmt.Errorf("there are %d reports but %d file names", len(reports), len(files))
	}
	parts := make([]shardset.Part, len(reports))
	for i, r := range reports {
		if r.Kind != fuzzKind || r.Version != fuzzVersion && r.Version != ownFuzzVersion {
			return nil, fmt.Errorf("%s: it is a %q result of version %d; this release merges %q results of version %d or %d",
				files[i], r.Kind, r.Version, fuzzKind, fuzzVersion, ownFuzzVersion)
		}
		plan := fmt.Sprintf("[rules %s, seed %d, %s, checking %v, build fingerprint %s]", r.Rules, r.Seed, r.Bounds, r.Checked, r.Fingerprint)
		if r.Version == ownFuzzVersion {
			plan += fmt.Sprintf(" [requiring %v, on the implementation %q without %v]", r.Required, r.Implementation, r.LeftOut)
		}
		parts[i] = shardset.Part{File: files[i], Shard: r.Shard, Plan: plan, Verdict: r.Verdict}
	}
	if err := shardset.Complete(parts); err != nil {
		return nil, err
	}
	first := reports[0]
	merged := &FuzzReport{
		Kind: fuzzKind, Version: first.Version, Rules: first.Rules, Seed: first.Seed, Bounds: first.Bounds, Checked: first.Checked,
		Fingerprint: first.Fingerprint, Sometimes: map[string]int64{}, Sizes: map[int]int{},
		Required: first.Required, Implementation: first.Implementation, LeftOut: first.LeftOut,
	}
	for _, r := range reports {
		merged.add(r)
	}
	var violations []verdict.Violation
	for _, name := range merged.reported() {
		find, from := bestFind(reports, name)
		if find == nil {
			continue
		}
		v, err := reports[from].save(find, out)
		if err != nil {
			return merged, fmt.Errorf("%s: %w", files[from], err)
		}
		merged.Finds, violations = append(merged.Finds, *find), append(violations, v)
	}
	merged.Result = merged.gap().Result(violations)
	if err := shardset.KeepsViolations(parts, merged.Verdict); err != nil {
		return nil, err
	}
	return merged, nil
}

// bestFind returns the find that one whole campaign would keep, and the index of its report; or nil.
func bestFind(reports []*FuzzReport, name traces.Invariant) (best *FuzzFind, from int) {
	for i, r := range reports {
		for j := range r.Finds {
			if f := &r.Finds[j]; f.Invariant == name && (best == nil || f.rank().Less(best.rank())) {
				best, from = f, i
			}
		}
	}
	return best, from
}

// save writes one of a shard's finds. What only a user's code shows is taken
// on the shard's word: a merge has no such code, and runs no command that a file names.
func (r *FuzzReport) save(find *FuzzFind, out string) (v verdict.Violation, err error) {
	s, err := traces.ReadSchedule("the schedule that breaks "+string(find.Invariant), strings.NewReader(find.Schedule))
	if err != nil {
		return v, err
	}
	judge := evidence.JudgeOf(find.Invariant, r.Implementation != "")
	if judge == evidence.ByLockstep {
		return evidence.Save(out, s, find.Invariant, lockstep.Sides{})
	}
	i := slices.IndexFunc(r.Violations, func(v verdict.Violation) bool { return v.Invariant == find.Invariant })
	if i < 0 {
		return v, fmt.Errorf("it has a schedule that breaks %s, but has lost the violation", find.Invariant)
	}
	v, command := r.Violations[i], ""
	if judge == evidence.ByImpl && r.Implementation != goMachine {
		command = r.Implementation
	}
	if v.File, err = evidence.Keep(out, s, find.Invariant, judge); v.Replay != "" {
		v.Replay = evidence.ReplayCommand(v.File, command)
	}
	return v, err
}

func (r *FuzzReport) add(part *FuzzReport) {
	r.Schedules += part.Schedules
	r.Steps += part.Steps
	r.Heals += part.Heals
	r.LongestHeal = max(r.LongestHeal, part.LongestHeal)
	for name, count := range part.Sometimes {
		r.Sometimes[name] += count
	}
	for nodes, count := range part.Sizes {
		r.Sizes[nodes] += count
	}
	if part.Unfinished != "" && r.Unfinished == "" {
		r.Unfinished = fmt.Sprintf("shard %v: %s", part.Shard, part.Unfinished)
	}
}

func (f *FuzzFind) rank() campaign.Rank {
	return campaign.Rank{Faults: f.Faults, Length: f.Length, Run: f.Run}
}
