package speccheck

// This file turns what a run found into violations, each with its schedule.

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/internal/spec/tla"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// judgeBreak holds a counterexample of the spec against the model, and against the expectation.
func (r *run) judgeBreak(ctx context.Context, path []explore.Arc) ([]verdict.Violation, error) {
	formula := r.result.Broken
	name := protocolName(formula)
	if name == traces.Refinement {
		// The spec states it of the steps out of a state, so its trace ends one step short.
		arcs := r.Arcs((&difference{path: path}).state())
		if i := slices.IndexFunc(arcs, func(arc explore.Arc) bool { return arc.Breaks(name) }); i >= 0 {
			path = append(path, arcs[i])
		}
	}
	if name != "" || formula == roundsStayLow {
		if len(path) == 0 || !r.breaks(&path[len(path)-1], formula) {
			return nil, &difference{path, formula + " is broken here in the spec, but not in the model"}
		}
		if r.shortest != nil && len(r.shortest) < len(path) {
			return nil, r.missedBreak()
		}
	}
	var (
		v   verdict.Violation
		err error
	)
	if name != "" {
		v, r.result.Finding, err = explore.Counterexample{Invariant: name, Schedule: r.Schedule(path)}.Save(r.Out)
	} else {
		v, err = r.narrate(ctx, path, traces.Invariant(formula), formula+" is broken in the spec")
		if r.ending != "" {
			v.Story = append(v.Story, "then "+r.ending)
		}
		r.result.Finding = r.quorum() // which has no unit
	}
	if err != nil {
		return nil, err
	}
	r.result.Counterexample = &v
	if formula == r.setup.Expect || formula == tla.Temporal && lists(r.setup.Config.Properties, r.setup.Expect) {
		return nil, nil
	}
	return []verdict.Violation{v}, nil
}

// narrate saves the schedule of a path at whose end only the spec shows a fault.
// A replay cannot judge that, so the command that shows it again runs the spec.
func (r *run) narrate(ctx context.Context, path []explore.Arc, name traces.Invariant, detail string) (verdict.Violation, error) {
	s := r.Schedule(path)
	var err error
	if s.Name, err = evidence.Write(r.Out, evidence.Record(s, name, evidence.BySpec), string(s.Rules.Base)+"-spec"); err != nil {
		return verdict.Violation{}, err
	}
	_, _, story, err := evidence.Examine(ctx, s, lockstep.Sides{}, nil)
	detail += fmt.Sprintf(". The steps are in %s; becp replay can run them, but cannot judge this, since it does not read the spec", s.Name)
	return verdict.Violation{Invariant: name, Steps: len(s.Steps), File: s.Name, Detail: detail, Story: story, Replay: r.command()}, err
}

// command returns the command that repeats this run.
func (r *run) command() string {
	words := []string{"becp spec", textfile.ShellWord(r.setup.Config.Name)}
	if r.setup.modules != "" {
		words = append(words, "--modules", textfile.ShellWord(r.setup.modules))
	}
	if r.TLC != nil {
		words = append(words, "--checker tlc")
	} else if r.Whole != DefaultWhole {
		words = append(words, fmt.Sprint("--whole ", r.Whole))
	}
	return strings.Join(words, " ")
}

func (r *run) tell(ctx context.Context, d *difference) (verdict.Violation, error) {
	v, err := r.narrate(ctx, d.path, traces.Conformance, d.detail)
	v.Story = append(v.Story, fmt.Sprintf("the state is then %v", r.state(d.state())))
	return v, err
}

// cover drives the core through every transition of the graph.
func (r *run) cover(ctx context.Context) ([]verdict.Violation, error) {
	var err error
	if r.result.Cover, err = r.RunCover(ctx, r.sides); err != nil || r.result.Cover.Failed == nil {
		return nil, cmp.Or(ctx.Err(), err)
	}
	v, err := evidence.Save(r.Out, r.result.Cover.Failed, traces.Conformance, r.sides)
	if err != nil {
		return nil, err
	}
	return []verdict.Violation{v}, nil
}
