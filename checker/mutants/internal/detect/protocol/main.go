// Protocol is the detector for faults in the core, the model and the spec.
// It runs the engines of becp check and becp spec, and stops at the first broken claim.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/induction"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/internal/spec/speccheck"
	"github.com/becp/becp/checker/internal/spec/tla"
	"github.com/becp/becp/checker/mutants/internal/detect"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

const seed = 1

func main() {
	detect.Main(map[string]func() (detect.Finding, error){
		"check": wholeCheck, "fuzz": fuzz, "explore": search, "induction": induce, "stored": stored,
		"spec-BECP":       func() (detect.Finding, error) { return spec("BECP") },
		"spec-BECPQuorum": func() (detect.Finding, error) { return spec("BECPQuorum") },
	})
}

// ruleSets lists them all, since no check is told which of them a fault is in.
func ruleSets() []traces.Rules {
	var all []traces.Rules
	for _, base := range slices.Backward(traces.Bases()) {
		all = append(all, traces.Preset(base))
	}
	return all
}

func firstBrokenClaim(w *lockstep.World) *lockstep.Break {
	if i := slices.IndexFunc(w.Breaks, func(b lockstep.Break) bool { return w.Rules.Claimed(b.Invariant) }); i >= 0 {
		return &w.Breaks[i]
	}
	return nil
}

// wholeCheck is becp check on quorum. A difference between the model and the core is no catch of an unsafe rule.
func wholeCheck() (detect.Finding, error) {
	report, err := checker.Check(context.Background(), checker.CheckOptions{
		Rules: []traces.Rules{traces.Preset(traces.Quorum)}, Seed: seed, Runs: checker.DefaultCheckRuns, Out: os.TempDir(),
	})
	if err != nil {
		return detect.Finding{}, err
	}
	for _, v := range report.Violations {
		if v.Invariant != traces.Conformance {
			return detect.Broken(v.Invariant, v.Detail, "step %d", v.Steps), nil
		}
	}
	if report.Verdict != verdict.Holds {
		return detect.Finding{}, fmt.Errorf("no invariant broke, but the verdict is %s %s", report.Verdict, report.Reason)
	}
	return detect.Held("becp check"), nil
}

// fuzz takes the rule sets in turn, a schedule each.
func fuzz() (detect.Finding, error) {
	all := ruleSets()
	for run := range checker.DefaultCheckRuns {
		for _, rules := range all {
			plan := campaign.Plan{Rules: rules, Seed: seed}
			_, world := plan.Attack(run)
			if b := firstBrokenClaim(world); b != nil {
				return detect.Broken(b.Invariant, b.Detail, "%s, schedule %d, step %d", rules.Base, run+1, b.Step), nil
			}
		}
	}
	return detect.Held("%d schedules for each rule set", checker.DefaultCheckRuns), nil
}

func search() (detect.Finding, error) {
	var states int64
	for _, rules := range ruleSets() {
		pass := explore.Quick{Rules: rules}.Run(context.Background())
		for _, b := range pass.Breaks {
			if rules.Claimed(b.Invariant) {
				return detect.Broken(b.Invariant, b.Detail, "%s, depth %d", rules.Base, b.Step), nil
			}
		}
		if pass.Gap.Open() {
			return detect.Finding{}, errors.New(pass.Gap.String())
		}
		states += pass.States
	}
	return detect.Held("%d states", states), nil
}

func induce() (detect.Finding, error) {
	result := induction.Run(context.Background(), induction.Plan{Rules: traces.Preset(traces.Quorum), Seed: seed})
	if len(result.Failures) > 0 {
		return detect.Broken(result.Failures[0].Invariant, result.Failures[0].Detail, "%d steps", result.Steps), nil
	}
	if result.Gap.Open() {
		return detect.Finding{}, errors.New(result.Gap.String())
	}
	return detect.Held("%d steps", result.Steps), nil
}

func stored() (detect.Finding, error) {
	schedules, err := traces.Counterexamples()
	if err != nil {
		return detect.Finding{}, err
	}
	for _, rules := range ruleSets() {
		for _, s := range schedules {
			s.Rules = rules
			world, err := lockstep.Run(context.Background(), s, lockstep.Sides{}, nil)
			if world == nil {
				return detect.Finding{}, err
			}
			if b := firstBrokenClaim(world); b != nil {
				return detect.Broken(b.Invariant, b.Detail, "%s, %s, step %d", rules.Base, s.Name, b.Step), nil
			} else if err != nil {
				return detect.Finding{}, err
			}
		}
	}
	return detect.Held("%d schedules under each rule set", len(schedules)), nil
}

// spec runs the configurations of one module. It uses tla-checker even where TLC is installed, so that results compare.
func spec(module string) (detect.Finding, error) {
	ctx := context.Background()
	wasm, err := tla.FindWasm(ctx)
	if err != nil {
		return detect.Finding{}, fmt.Errorf(`%w; "make tools" installs it`, err)
	}
	session, err := wasm.Start(ctx)
	if err != nil {
		return detect.Finding{}, err
	}
	defer session.Close()
	c, held := speccheck.Checker{Session: session, Whole: speccheck.DefaultWhole, Out: os.TempDir()}, 0
	for _, name := range speccheck.Names() {
		setup, err := speccheck.Load(name, "")
		if err != nil {
			return detect.Finding{}, err
		}
		if setup.Module != module {
			continue
		}
		switch result := c.Check(ctx, setup); {
		case result.Verdict == verdict.Violated:
			v := result.Violations[0]
			return detect.Broken(v.Invariant, v.Detail, "%s, depth %d", name, v.Steps), nil
		case result.Verdict == verdict.Holds:
			held++
		case result.Gap.Kind != gap.NeedsTool:
			return detect.Finding{}, fmt.Errorf("%s: %s", name, result.Reason)
		}
	}
	if held == 0 {
		return detect.Finding{}, fmt.Errorf("no configuration of %s was checked", module)
	}
	return detect.Held("%d configurations", held), nil
}
