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
	Induct:   (*question).induct,
	Hunt:     (*question).hunt,
	Prove:    (*question).prove,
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
	q := &question{request, rules}
	if slices.Contains(proofOps, q.Op) && rules.Base != traces.Quorum {
		return nil, fmt.Errorf("%s applies only to quorum", q.Op)
	}
	response, err := answer(q, ctx)
	if err == nil && !q.Members {
		err = q.spareTheAsker(ctx, response)
	}
	if err != nil {
		return nil, err
	}
	return response, nil
}

// proofOps are the ops that are newer than the interface.
var proofOps = []Op{Induct, Hunt, Prove}

// spareTheAsker takes out the schedules that an older build cannot read. A finding then comes shrunk, and as a file.
func (q *question) spareTheAsker(ctx context.Context, r *Response) (err error) {
	r.Schedules = slices.DeleteFunc(r.Schedules, func(s Schedule) bool { return s.MovesMembers() })
	for i, find := range r.Finds {
		if find.Schedule != nil && find.Schedule.MovesMembers() {
			if r.Finds[i], err = q.shrunk(ctx, find.Schedule, find.Invariant); err != nil {
				return err
			}
			r.Finds[i].Schedule = nil
		}
	}
	return nil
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
	} else {
		d.Ops, d.Members = proofOps, true
	}
	stored, err := traces.Counterexamples()
	response := &Response{Description: d}
	for _, s := range stored {
		response.Schedules = append(response.Schedules, *WithoutRules(s))
	}
	return response, err
}
