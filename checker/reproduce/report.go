package reproduce

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/reproduce/internal/evaluation"
	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/verdict"
)

// Kind is what a Report calls itself in JSON.
const Kind = "reproduce"

// PaperSeeds is the number of seeds behind each of the paper's figures.
const PaperSeeds = evaluation.PaperSeeds

const version = 1

type (
	// Plan fixes the runs of a campaign: Full or not, the first Seed, and the number of Seeds for each point.
	Plan = evaluation.Plan
	// Simulation is the settings and measurements of one run.
	Simulation = evaluation.Run
	// Comparison is one of the paper's figures beside ours.
	Comparison = evaluation.Comparison
)

// Report is the outcome of a campaign, or of one shard of it. As JSON it holds all that Merge needs.
// Its verdict is Violated only if a run broke an invariant that its rules claim.
type Report struct {
	verdict.Result
	Kind    string      `json:"kind"`
	Version int         `json:"version"`
	Plan    Plan        `json:"plan"`
	Shard   shard.Shard `json:"shard"`
	// Fingerprints differ between builds that simulate differently.
	Fingerprints evaluation.Fingerprints `json:"fingerprints"`

	Planned     int          `json:"planned"`     // runs in this shard
	Comparisons []Comparison `json:"comparisons"` // empty in a shard, whose means would be partial
	Runs        []Simulation `json:"runs"`        // those that finished, in the plan's order

	Resumed int    `json:"-"` // runs that an earlier campaign had saved
	File    string `json:"-"` // the HTML report, or a shard's JSON
}

func newReport(plan Plan, part shard.Shard, prints evaluation.Fingerprints, finished map[evaluation.Job]Simulation, advice string) *Report {
	jobs := jobsOf(plan, part)
	r := &Report{
		Kind: Kind, Version: version, Plan: plan, Shard: part, Fingerprints: prints,
		Planned: len(jobs), Comparisons: []Comparison{}, Runs: []Simulation{},
	}
	for _, job := range jobs {
		if run, found := finished[job]; found {
			r.Runs = append(r.Runs, run)
		}
	}
	if r.Whole() {
		r.Comparisons = evaluation.Compare(r.Runs)
	}
	var reason gap.Gap
	if len(r.Runs) < r.Planned {
		reason = gap.New(gap.Interrupted, "only %d of %d runs finished; %s", len(r.Runs), r.Planned, advice)
	} else if r.Planned == 0 {
		reason = gap.New(gap.Untested, "the plan has no runs for this shard")
	}
	r.Result = reason.Result(violations(r.Runs))
	return r
}

// violations has the first break of each claimed invariant.
func violations(runs []Simulation) []verdict.Violation {
	var found []verdict.Violation
	for _, run := range runs {
		for _, b := range run.Breaks {
			if b.Claimed && !slices.ContainsFunc(found, func(v verdict.Violation) bool { return v.Invariant == b.Invariant }) {
				found = append(found, verdict.Violation{
					Invariant: b.Invariant, Steps: b.Steps, Rules: string(run.Subject), Detail: b.Detail, Replay: run.Command(),
				})
			}
		}
	}
	return found
}

// Whole reports whether this is a whole campaign, and not one shard of several.
func (r *Report) Whole() bool { return r.Shard.Count <= 1 }

// Headline is Comparisons as a table for people, heading first, with the causes of its known differences.
func (r *Report) Headline() (rows [][]string, notes []string) {
	table := evaluation.HeadlineTable(r.Runs)
	return table.Text(), table.Notes
}

func (r *Report) write(dir string) error {
	results, err := json.MarshalIndent(r, "", "  ")
	if err != nil {
		return err
	}
	results = append(results, '\n')
	main := fmt.Sprintf("shard-%d-of-%d.json", r.Shard.Index, r.Shard.Count)
	files := map[string][]byte{main: results}
	if r.Whole() {
		if files, err = evaluation.Files(r.Plan, r.Runs, r.Result); err != nil {
			return err
		}
		main, files["results.json"] = evaluation.ReportName, results
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	for name, content := range files {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o666); err != nil {
			return err
		}
	}
	r.File = filepath.Join(dir, main)
	return nil
}
