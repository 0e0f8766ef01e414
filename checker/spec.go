package checker

import (
	"cmp"
	"context"
	"fmt"
	"runtime"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/spec/speccheck"
	"github.com/becp/becp/checker/internal/spec/tla"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
)

// The TLA+ checkers.
const (
	TLC        = "tlc"
	TLAChecker = "tla-checker"
)

// SpecOptions says which configurations to check, and how.
type SpecOptions struct {
	Configs  []string // paths, or names from SpecConfigs; none means all of those
	Checker  string   // TLC, TLAChecker, or "" for the first that is installed
	Modules  string   // a folder with the .tla files, in place of the built-in ones
	Whole    int      // the most states that tla-checker searches; larger graphs are sampled. 0 is 1,000
	Out      string   // the folder for counterexamples; "" is becp-out
	Progress func(done, total int64)
}

// SpecReport is the outcome of checking the spec. A counterexample
// that its configuration expects is no violation, but its absence is one.
type SpecReport struct {
	verdict.Result
	Checker string       `json:"checker"`
	Version string       `json:"version"`
	Configs []SpecConfig `json:"configs"`
	// NotChecked says what was left out for want of TLC. The verdict does not cover it.
	NotChecked []string `json:"not_checked,omitempty"`
}

// SpecConfig is the outcome of one configuration.
type SpecConfig struct {
	Name     string          `json:"name"`
	Module   string          `json:"module"`
	Rules    string          `json:"rules"`
	Bounds   string          `json:"bounds"`
	Expected string          `json:"expected"` // "holds", or "violates" and a name
	Verdict  verdict.Verdict `json:"verdict"`  // holds if all went as expected
	Reason   string          `json:"reason,omitempty"`
	Partial  bool            `json:"partial,omitempty"` // it is inconclusive only because a part of it needs TLC

	// Compared is how much of the spec was held against the model:
	// "whole graph", "counts", "sample", "counterexample" or "not run".
	Compared    string   `json:"compared"`
	Sampled     int      `json:"sampled,omitempty"`
	NeedsTLC    []string `json:"needs_tlc,omitempty"` // what tla-checker left out
	States      int      `json:"states,omitempty"`
	Transitions int      `json:"transitions,omitempty"`
	// Schedules took the core through every transition, in so many Steps.
	Schedules int `json:"schedules,omitempty"`
	Steps     int `json:"steps,omitempty"`

	Counterexample *verdict.Violation `json:"counterexample,omitempty"`
	Finding        bool               `json:"finding"` // the counterexample also breaks at the default unit
}

// SpecConfigs names the configurations that come with the spec.
func SpecConfigs() []string { return speccheck.Names() }

// Spec runs a TLA+ checker on the spec, compares its states and transitions with the
// model's, and drives the core through each transition. Without a checker it is inconclusive.
// So it is too if a configuration that was asked for by name needs TLC, and there is only tla-checker.
func Spec(ctx context.Context, options SpecOptions) (*SpecReport, error) {
	setups, err := options.load()
	if err != nil {
		return nil, err
	}
	tlc, wasm, missing, err := findChecker(ctx, options.Checker)
	if err != nil {
		return nil, err
	}
	if missing != "" {
		return withoutChecker(missing), nil
	}
	results := make([]*speccheck.Result, len(setups))
	var (
		group       errgroup.Group
		taken, done atomic.Int64
	)
	for range min(runtime.GOMAXPROCS(0), len(setups)) {
		group.Go(func() (err error) {
			c := speccheck.Checker{TLC: tlc, Whole: cmp.Or(options.Whole, speccheck.DefaultWhole), Out: options.Out}
			if tlc == nil {
				if c.Session, err = wasm.Start(ctx); err != nil {
					return err
				}
				defer c.Session.Close()
			}
			for i := taken.Add(1) - 1; i < int64(len(setups)); i = taken.Add(1) - 1 {
				if results[i] = c.Check(ctx, setups[i]); options.Progress != nil {
					options.Progress(done.Add(1), int64(len(setups)))
				}
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return withoutChecker(fmt.Sprintf("tla-checker did not start: %v", err)), nil
	}
	report := &SpecReport{Checker: TLC}
	if tlc == nil {
		report.Checker, report.Version = TLAChecker, tla.WasmVersion
	}
	report.conclude(setups, results, len(options.Configs) > 0)
	if ctx.Err() != nil && report.Reason != "" {
		report.Reason = "interrupted"
	}
	return report, nil
}

func withoutChecker(reason string) *SpecReport {
	return &SpecReport{Result: verdict.Of(nil, reason), Checker: "none", Configs: []SpecConfig{}}
}

func (o *SpecOptions) load() ([]*speccheck.Setup, error) {
	if o.Whole < 0 || o.Whole > speccheck.LargestGraph {
		return nil, fmt.Errorf("whole must be from 0 to the limit of %d states, not %d", speccheck.LargestGraph, o.Whole)
	}
	names := o.Configs
	if len(names) == 0 {
		names = SpecConfigs()
	}
	setups := make([]*speccheck.Setup, len(names))
	for i, name := range names {
		var err error
		if setups[i], err = speccheck.Load(name, o.Modules); err != nil {
			return nil, err
		}
	}
	return setups, nil
}

// findChecker returns one of the two, or else says what to install.
func findChecker(ctx context.Context, name string) (tlc *tla.TLC, wasm *tla.Wasm, missing string, err error) {
	const (
		getTLC  = "for TLC, set TLA2TOOLS_JAR to the path of tla2tools.jar, or put tlc on the PATH"
		getWasm = `for tla-checker, install Node.js and run "npm install --global tla-checker@` + tla.WasmVersion + `"`
	)
	if name != "" && name != TLC && name != TLAChecker {
		return nil, nil, "", textfile.Unknown("checker", name, []string{TLC, TLAChecker})
	}
	if name != TLAChecker {
		if tlc, err = tla.FindTLC(); tlc != nil || err != nil {
			return tlc, nil, "", err
		}
	}
	if name == TLC {
		return nil, nil, "TLC is not installed; " + getTLC, nil
	}
	wasm, absent := tla.FindWasm(ctx)
	if absent != nil {
		missing = fmt.Sprintf("no TLA+ checker to run: %v; %s; %s", absent, getWasm, getTLC)
	}
	return nil, wasm, missing, nil
}

// conclude lets the whole set hold though parts of it need TLC, since the report says which.
// A configuration that the user named holds only if all of it was checked.
func (r *SpecReport) conclude(setups []*speccheck.Setup, results []*speccheck.Result, named bool) {
	var (
		violations []verdict.Violation
		gaps       []gap.Gap
	)
	for i, result := range results {
		s := setups[i]
		c := SpecConfig{
			Name: s.Config.Name, Module: s.Module, Rules: s.Rules.String(), Bounds: s.Bounds.Words(&s.Rules),
			Expected: "holds", Verdict: result.Verdict, Reason: result.Reason,
			Compared: string(result.Extent), Sampled: result.Sampled, NeedsTLC: result.NeedsTLC,
			States: result.States, Transitions: result.Transitions, Schedules: result.Cover.Schedules, Steps: result.Cover.Steps,
			Counterexample: result.Counterexample, Finding: result.Finding,
		}
		if s.Expect != "" {
			c.Expected = "violates " + s.Expect
		}
		if c.NeedsTLC != nil {
			r.NotChecked = append(r.NotChecked, c.Name+": "+strings.Join(c.NeedsTLC, ", "))
		}
		if named && c.Verdict == verdict.Holds && c.NeedsTLC != nil {
			result.Gap = gap.New(gap.NeedsTool, "only TLC can check %s", strings.Join(c.NeedsTLC, ", "))
			c.Verdict, c.Reason, c.Partial = verdict.Inconclusive, result.Gap.String(), true
		}
		if named || result.Gap.Kind != gap.NeedsTool {
			gaps = append(gaps, result.Gap.In(c.Name))
		}
		for _, v := range result.Violations {
			v.Rules = c.Name
			violations = append(violations, v)
		}
		r.Version, r.Configs = cmp.Or(r.Version, result.Version), append(r.Configs, c)
	}
	r.Result = gap.Join(gaps...).Result(violations)
}
