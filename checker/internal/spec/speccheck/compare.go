package speccheck

// This file holds the spec's states and transitions against the model's.

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/spec/tla"
	"github.com/becp/becp/traces"
)

// difference is a place where the spec and the model part.
type difference struct {
	path   []explore.Arc // to the last state that they share
	detail string
}

func (d *difference) Error() string { return d.detail }

func (d *difference) state() int {
	if len(d.path) == 0 {
		return 0
	}
	return d.path[len(d.path)-1].To
}

// stepOf returns the schedule's keyword for an action. tla-checker names a delivery by its inner action.
func stepOf(action string) string {
	if action == "Receive" {
		return traces.StepDeliver.String()
	}
	return strings.ToLower(action)
}

// takes reports whether an action is the kind of step that an arc takes. One action makes every change of members.
func takes(action string, arc explore.Arc) bool {
	if action == "Change" {
		return arc.Kind.ProposesFor() && arc.Kind != traces.StepMark
	}
	return stepOf(action) == arc.Kind.String()
}

// contrast words how a state of the model differs from the most similar of the spec's.
func contrast(model tla.Value, spec []tla.Value) string {
	var nearest [][3]string
	for _, candidate := range spec {
		if d := tla.Differences("", model, candidate.Whole()); nearest == nil || len(d) < len(nearest) {
			nearest = d
		}
	}
	var parts []string
	for _, d := range nearest {
		parts = append(parts, fmt.Sprintf("%s is %s in the model and %s in the spec", d[0], d[1], d[2]))
	}
	return strings.Join(parts, "; ")
}

func (p *projection) sameStart(initial tla.Value) error {
	if model := p.state(0); model.String() != initial.String() {
		return &difference{detail: "at the start, " + contrast(model, []tla.Value{initial})}
	}
	return nil
}

// sameArcs compares the transitions out of one state, as sets of a step and the state that it reaches.
func (p *projection) sameArcs(from int, spec []tla.Arc) error {
	arcs := p.Arcs(from)
	reached := make([]tla.Value, len(arcs))
	for i, arc := range arcs {
		reached[i] = p.state(arc.To)
	}
	matched := make([]bool, len(arcs))
	var extra []tla.Arc
	for _, theirs := range spec {
		found := false
		for i, arc := range arcs {
			if takes(theirs.Action, arc) && reached[i].String() == theirs.To.String() {
				matched[i], found = true, true
			}
		}
		if !found {
			extra = append(extra, theirs)
		}
	}
	if i := slices.Index(matched, false); i >= 0 {
		var rivals []tla.Value
		for _, theirs := range extra {
			if takes(theirs.Action, arcs[i]) {
				rivals = append(rivals, theirs.To)
			}
		}
		if rivals == nil {
			return &difference{p.PathTo(from), fmt.Sprintf("the model can take the step %q, and the spec cannot", arcs[i].Move)}
		}
		return &difference{p.PathTo(from), fmt.Sprintf("after the step %q, %s", arcs[i].Move, contrast(reached[i], rivals))}
	}
	if extra != nil {
		return &difference{p.PathTo(from), fmt.Sprintf("the spec can take a step %q that the model cannot, to %v", stepOf(extra[0].Action), extra[0].To)}
	}
	return nil
}

// sameGraph compares a complete graph of the model with the spec's. If they start
// alike, and each state has the same transitions, the sets of states are the same too.
func (p *projection) sameGraph(spec *tla.Graph) error {
	if len(spec.States) == 0 {
		return errors.New("the checker exported an empty graph")
	}
	if err := p.sameStart(spec.States[0]); err != nil {
		return err
	}
	numbers := make(map[string]int, len(spec.States))
	for i, state := range spec.States {
		numbers[state.String()] = i
	}
	for from := range p.States {
		if err := p.sameArcs(from, spec.Arcs[numbers[p.state(from).String()]]); err != nil {
			return err
		}
	}
	if len(spec.States) != len(p.States) {
		return &difference{detail: fmt.Sprintf("the spec has %d states, and the model %d", len(spec.States), len(p.States))}
	}
	return nil
}

// sameSteps asks tla-checker for the transitions out of each of the given states.
func (p *projection) sameSteps(session *tla.Session, job *tla.Prepared, states []int) error {
	initial, err := session.Initial(job)
	if err != nil {
		return err
	}
	if err := p.sameStart(initial); err != nil {
		return err
	}
	for _, from := range states {
		arcs, err := session.Successors(job, p.state(from))
		if err != nil {
			return fmt.Errorf("%w, in the state %v", err, p.state(from))
		}
		if err := p.sameArcs(from, arcs); err != nil {
			return err
		}
	}
	return nil
}

// follow finds the path of the model that passes through the states of a counterexample.
func (p *projection) follow(trace []tla.Value) ([]explore.Arc, error) {
	if len(trace) == 0 {
		return nil, nil
	}
	if err := p.sameStart(trace[0]); err != nil {
		return nil, err
	}
	var path []explore.Arc
	for at, rest := 0, trace[1:]; len(rest) > 0; rest = rest[1:] {
		arcs := p.Arcs(at)
		i := slices.IndexFunc(arcs, func(arc explore.Arc) bool { return p.state(arc.To).String() == rest[0].String() })
		if i < 0 {
			return nil, &difference{path, fmt.Sprintf("the spec's counterexample takes a step that the model cannot, to %v", rest[0])}
		}
		path, at = append(path, arcs[i]), arcs[i].To
	}
	return path, nil
}
