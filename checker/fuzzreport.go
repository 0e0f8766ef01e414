package checker

import (
	"fmt"
	"maps"
	"slices"

	"github.com/becp/becp/checker/internal/fuzz/adversary"
	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

const (
	fuzzKind    = "fuzz"
	fuzzVersion = 1
	// ownFuzzVersion has a user's properties or implementation, which a reader of version 1 would misjudge.
	ownFuzzVersion = 2
)

// FuzzReport is the outcome of a campaign, or of one shard of it. As JSON it holds all that MergeFuzz needs.
type FuzzReport struct {
	verdict.Result
	Kind    string             `json:"kind"`
	Version int                `json:"version"`
	Rules   string             `json:"rules"`
	Seed    uint64             `json:"seed"`
	Bounds  string             `json:"bounds"`
	Checked []traces.Invariant `json:"checked"`
	Shard   shard.Shard        `json:"shard"`
	// Fingerprint digests the campaign's first runs, to tell builds apart that attack or behave differently.
	Fingerprint string `json:"fingerprint"`

	Schedules int   `json:"schedules"`
	Steps     int64 `json:"steps"`
	// Sometimes counts what the schedules exercised, of all that the rules can do. A 0 is a hole in the campaign.
	Sometimes   map[string]int64 `json:"sometimes"`
	Heals       int64            `json:"heals"`
	LongestHeal int              `json:"longest_heal"` // in fair cycles
	Finds       []FuzzFind       `json:"finds,omitempty"`
	Unfinished  string           `json:"unfinished,omitempty"` // why runs are missing

	Sizes map[int]int `json:"sizes,omitempty"` // schedules by their number of nodes
	// Required lists those of Sometimes that are the user's own, and so must not be 0.
	Required       []string  `json:"required,omitempty"`
	Implementation string    `json:"implementation,omitempty"` // what ran in place of the core
	LeftOut        []Feature `json:"left_out,omitempty"`       // what it lacks, and so was not tested
}

// FuzzFind is the run behind a violation.
type FuzzFind struct {
	Invariant traces.Invariant `json:"invariant"`
	Faults    bool             `json:"faults"` // whether the run was allowed loss, duplication and crashes
	Length    int              `json:"length"` // before shrinking
	Run       int              `json:"run"`
	Schedule  string           `json:"schedule"` // shrunk, as a file
}

func (o *FuzzOptions) newReport(tally *campaign.Tally) *FuzzReport {
	r := &FuzzReport{
		Kind: fuzzKind, Version: fuzzVersion, Rules: o.Rules.String(), Seed: o.Seed, Bounds: o.bounds(), Shard: o.Shard,
		Checked: o.checked(), Sizes: maps.Clone(tally.Sizes), Required: o.Properties.sometimes(), Implementation: o.Impl.name(),
		Schedules: tally.Schedules, Steps: tally.Coverage.Steps, Sometimes: map[string]int64{},
		Heals: tally.Coverage.Heals, LongestHeal: tally.Coverage.LongestHeal,
	}
	for counter := range lockstep.Counters {
		if counter.Possible(&o.Rules) {
			r.Sometimes[counter.String()] = tally.Coverage.Seen[counter]
		}
	}
	maps.Copy(r.Sometimes, o.Properties.counts(&tally.Coverage))
	if o.Properties != nil || o.Impl != nil {
		r.Version = ownFuzzVersion
	}
	return r
}

// reported lists all that can be a violation. A "sometimes" is one if it panics.
func (r *FuzzReport) reported() []traces.Invariant {
	names := slices.Clone(r.Checked)
	for _, name := range r.Required {
		names = append(names, traces.Invariant(name))
	}
	return names
}

func (o *FuzzOptions) bounds() string {
	amount := fmt.Sprintf("%d random schedules", o.Runs)
	if o.Runs == 0 && o.Time > 0 {
		amount = fmt.Sprintf("%v of random schedules", o.Time)
	}
	text := fmt.Sprintf("%s on %s", amount, adversary.Bounds(o.Nodes))
	if invariant.Applies(&o.Rules, traces.Progress) {
		text += fmt.Sprintf("; then progress within %d fair cycles", invariant.ProgressCycles)
	}
	return text
}

// gap says why the campaign is no pass even without a violation.
func (r *FuzzReport) gap() gap.Gap {
	switch {
	case r.Unfinished != "":
		return gap.From(r.Unfinished)
	case r.Schedules == 0:
		return gap.New(gap.Untested, "no schedule was run")
	case r.Sometimes[lockstep.BlockConfirmed.String()] == 0:
		return gap.New(gap.Untested, "no schedule confirmed a block")
	}
	return neverSeen(r.Required, r.Sometimes)
}
