package sim

import (
	"errors"
	"fmt"

	"github.com/becp/becp/checker/internal/shardset"
)

// MergeSeeds joins the reports of all shards of a campaign into the report that one RunSeeds would give.
// It names the files of missing or mismatched shards; there is one for each report.
func MergeSeeds(reports []*SeedsReport, files []string) (*SeedsReport, error) {
	if len(files) != len(reports) {
		return nil, fmt.Errorf("there are %d reports but %d file names", len(reports), len(files))
	}
	parts := make([]shardset.Part, len(reports))
	for i, r := range reports {
		if err := r.check(); err != nil {
			return nil, fmt.Errorf("%s: %w", files[i], err)
		}
		plan := fmt.Sprintf("%d seeds from %d of %s", r.Seeds, r.Seed, r.Settings)
		parts[i] = shardset.Part{File: files[i], Shard: r.Shard, Plan: plan, Verdict: r.Verdict}
	}
	if err := shardset.Complete(parts); err != nil {
		return nil, err
	}
	first := reports[0]
	merged := &SeedsReport{Kind: SeedsKind, Version: seedsVersion, Settings: first.Settings, Seed: first.Seed, Seeds: first.Seeds}
	for _, r := range reports {
		merged.add(r)
	}
	merged.conclude("a shard was cut short")
	return merged, shardset.KeepsViolations(parts, merged.Verdict)
}

// check refuses counts that no run of the shard gives, since they could turn the merged verdict green.
func (r *SeedsReport) check() error {
	if r.Kind != SeedsKind || r.Version != seedsVersion {
		return fmt.Errorf("it is a %q result of version %d; this release merges %q results of version %d", r.Kind, r.Version, SeedsKind, seedsVersion)
	}
	if err := checkSeeds(r.Seed, r.Seeds); err != nil {
		return err
	}
	planned, failing := r.planned(), 0
	if r.Runs < 0 || r.Runs > planned || r.Empty < 0 || r.Empty > r.Runs || r.Runs > 0 && len(r.Risks) == 0 {
		return errors.New("damaged shard: its counts of runs do not fit its seeds")
	}
	for _, risk := range r.Risks {
		if risk.Judged < len(risk.Failing) || risk.Judged > planned {
			return fmt.Errorf("damaged shard: its counts for %s do not fit its seeds", risk.Invariant)
		}
		failing += min(len(risk.Failing), 1)
	}
	if failing != len(r.Violations) {
		return errors.New("damaged shard: its failing seeds and its violations do not match")
	}
	return nil
}
