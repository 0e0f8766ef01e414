package checker

// This file turns what the parts of a check found into its report.

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/fuzz/shrink"
	"github.com/becp/becp/checker/internal/induction"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// CheckResult is one invariant under one rule set.
type CheckResult struct {
	Rules     string           `json:"rules"`
	Invariant traces.Invariant `json:"invariant"`
	Claimed   bool             `json:"claimed"`
	Verdict   verdict.Verdict  `json:"verdict"`
	// Proved says that the proof covers the invariant at any size, and that every step checked kept to the
	// proof. Check does not run the solver. Without it, an invariant holds only within the bounds.
	Proved bool   `json:"proved"`
	Demand string `json:"demand"` // what the invariant asks, in one sentence
}

// CheckCoverage is what was checked of one rule set.
type CheckCoverage struct {
	Rules       string             `json:"rules"`
	Stored      int                `json:"stored"`       // schedules replayed
	Explored    string             `json:"explored"`     // the bounds of the exhaustive searches
	Searches    []string           `json:"searches"`     // the same, one search at a time
	ExploredFor []traces.Invariant `json:"explored_for"` // what they tested: the ledger's invariants only if they confirmed a block
	States      int64              `json:"states"`
	Fuzzed      string             `json:"fuzzed"` // the bounds of the campaign
	Schedules   int                `json:"schedules"`
	Steps       int64              `json:"steps"`
	Sometimes   map[string]int64   `json:"sometimes"`
	// Under quorum: the families of states from which the inductive step starts, and how many steps it took before any failed.
	Inductive      []string `json:"inductive,omitempty"`
	InductiveSteps int64    `json:"inductive_steps,omitempty"`
}

// CheckReport is the outcome of Check. Its Violations are the broken claims.
type CheckReport struct {
	verdict.Result
	Seed     uint64             `json:"seed"`
	Results  []CheckResult      `json:"results"`
	Findings verdict.Violations `json:"findings"` // invariants that broke and were not claimed
	Coverage []CheckCoverage    `json:"coverage"`
}

// theorem is the invariants that spec/proof proves.
var theorem = []traces.Invariant{traces.LedgerChain, traces.Immutable, traces.AgreementOnChain}

func (r *CheckReport) add(ctx context.Context, c *ruleCheck) error {
	r.Coverage = append(r.Coverage, c.coverage)
	r.Reason = cmp.Or(r.Reason, c.gap.In(c.Rules.String()).String())
	for _, name := range judged(&c.Rules) {
		result := c.resultOf(name)
		r.Results = append(r.Results, result)
		if result.Verdict != verdict.Violated {
			continue
		}
		v, err := c.violationOf(ctx, name)
		if err != nil {
			return err
		}
		if v.Rules, v.FoundBy = result.Rules, c.found[name].by; result.Claimed {
			r.Violations = append(r.Violations, v)
		} else {
			r.Findings = append(r.Findings, v)
		}
	}
	return nil
}

func (c *ruleCheck) resultOf(name traces.Invariant) CheckResult {
	result := CheckResult{
		Rules: c.Rules.String(), Invariant: name, Claimed: c.Rules.Claimed(name), Verdict: c.gap.Result(nil).Verdict, Demand: invariant.Demand(name),
	}
	switch {
	case c.found[name] != nil:
		result.Verdict = verdict.Violated
	case c.Rules.Base != traces.Quorum || !slices.Contains(theorem, name):
	case c.found[traces.Refinement] != nil && c.Rules.Claimed(traces.Refinement):
		// The fork that such a step allows is most often out of a short search's reach.
		result.Verdict = verdict.Inconclusive
	default:
		unsound := func(other traces.Invariant) bool { return c.found[other] != nil && other != traces.Progress }
		result.Proved = !c.gap.Open() && !slices.ContainsFunc(judged(&c.Rules), unsound)
	}
	return result
}

// violationOf prefers a schedule to an inductive step, since a schedule shows that a run gets there.
func (c *ruleCheck) violationOf(ctx context.Context, name traces.Invariant) (verdict.Violation, error) {
	found := c.found[name]
	if found.schedule == nil {
		return c.saveStep(found.step)
	}
	return evidence.Save(c.Out, shrink.Violation(ctx, found.schedule, name, c.sides), name, c.sides)
}

// saveStep writes the story of a failed inductive step. No schedule need lead to it, so the check itself is what shows it again.
func (c *ruleCheck) saveStep(f *induction.Failure) (v verdict.Violation, err error) {
	stem, rules := fmt.Sprintf("%s-%s", c.Rules.Base, f.Invariant), string(c.Rules.Base)
	if preset := traces.Preset(c.Rules.Base); c.Rules.TOML() != preset.TOML() {
		if rules, err = evidence.WriteText(c.Out, stem, "toml", []byte(c.Rules.TOML())); err != nil {
			return v, err
		}
	}
	v = verdict.Violation{
		Invariant: f.Invariant, Detail: f.Detail, Story: f.Story,
		Replay: fmt.Sprintf("becp check --rules %s --seed %d", textfile.ShellWord(rules), c.Seed),
	}
	text := strings.Join(slices.Concat(f.Story, []string{"=> " + v.Detail, v.Replay, ""}), "\n")
	v.File, err = evidence.WriteText(c.Out, stem, "txt", []byte(text))
	return v, err
}
