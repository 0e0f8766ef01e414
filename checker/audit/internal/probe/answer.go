package probe

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/traces"
)

// question is a request whose rules this build has read.
type question struct {
	Request
	rules traces.Rules
}

var answers = map[Op]func(*question, context.Context) (*Response, error){
	Describe: (*question).describe,
	Replay:   (*question).replay,
	Explore:  (*question).explore,
	Fuzz:     (*question).fuzz,
	Spec:     (*question).spec,
	Simulate: (*question).simulate,
	Generate: (*question).generate,
	Observe:  (*question).observe,
	Tell:     (*question).tell,
	Shrink:   (*question).shrink,
}

// Answer is the Build that is running.
func Answer(ctx context.Context, request Request) (*Response, error) {
	answer, known := answers[request.Op]
	switch {
	case !known:
		return nil, fmt.Errorf("the probe has no op %q", request.Op)
	case (request.Op == Tell || request.Op == Shrink) && len(request.Schedules) == 0:
		return nil, fmt.Errorf("%s needs a schedule", request.Op)
	case request.Op == Shrink && len(request.Invariants) == 0:
		return nil, fmt.Errorf("%s needs an invariant", request.Op)
	}
	rules, err := request.Rules.Read()
	if err != nil {
		return nil, err
	}
	return answer(&question{request, rules}, ctx)
}

// Read returns what the running build makes of the rules.
func (r *Rules) Read() (traces.Rules, error) {
	rules, err := traces.ReadRules(r.Name, strings.NewReader(r.Text))
	if err != nil {
		return rules, err
	}
	for _, key := range slices.Sorted(maps.Keys(r.Tuning)) {
		if err := rules.Set(key, r.Tuning[key]); err != nil {
			return rules, err
		}
	}
	if r.Progress && !invariant.Applies(&rules, traces.Progress) {
		rules.Claims = append(rules.Claims, traces.Progress)
	}
	return rules, nil
}

func (q *question) describe(context.Context) (*Response, error) {
	d := &Description{Name: q.rules.String(), Base: q.rules.Base}
	for _, name := range append(traces.Invariants(), traces.Conformance) {
		if invariant.Applies(&q.rules, name) {
			d.Judged = append(d.Judged, name)
		}
		if q.rules.Claimed(name) {
			d.Claimed = append(d.Claimed, name)
		}
	}
	if q.rules.Base != traces.Quorum {
		d.Tuning = map[string]string{"psi": fmt.Sprint(q.rules.Psi), "epsilon": q.rules.Epsilon.String(), "unit": fmt.Sprint(q.rules.Unit)}
	}
	stored, err := traces.Counterexamples()
	response := &Response{Description: d}
	for _, s := range stored {
		response.Schedules = append(response.Schedules, *withoutRules(s))
	}
	return response, err
}
