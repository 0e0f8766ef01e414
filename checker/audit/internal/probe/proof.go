package probe

// This file answers the questions about the proof of quorum, and about code that has left it.

import (
	"context"
	"fmt"
	"strings"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/audit/internal/hunt"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/induction"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// huntSteps is how many steps of the model a hunt takes for each of the request's Runs.
const huntSteps = 3000

func (q *question) induct(ctx context.Context) (*Response, error) {
	result := induction.Run(ctx, induction.Plan{Rules: q.rules, Seed: q.Seed, Workers: q.Workers})
	response := &Response{Bounds: fmt.Sprintf("%d single steps: %s", result.Steps, strings.Join(result.Bounds, "; ")), Incomplete: result.Gap.String()}
	if len(result.Failures) > 0 {
		response.Bounds = fmt.Sprintf("%d single steps, up to the first that failed", result.Steps)
	}
	for _, f := range result.Failures {
		response.Finds = append(response.Finds, Find{
			Invariant: f.Invariant, Nodes: f.Members, Detail: f.Detail, Story: f.Story,
			Arguments: fmt.Sprintf("check --rules %s --seed %d", textfile.ShellWord(q.Rules.Name), q.Seed),
		})
	}
	return response, nil
}

func (q *question) hunt(ctx context.Context) (*Response, error) {
	plan := hunt.Plan{Rules: q.rules, Sizes: q.Sizes, Seed: q.Seed, Steps: int64(q.Runs) * huntSteps, Workers: q.Workers}
	for _, s := range q.Schedules {
		plan.Departures = append(plan.Departures, s.Under(q.rules))
	}
	result := hunt.Run(ctx, plan)
	response := &Response{Bounds: fmt.Sprintf("%d steps in search of a fork, on %s nodes", result.Steps, strings.ReplaceAll(strings.Trim(fmt.Sprint(result.Sizes), "[]"), " ", ", "))}
	if result.Fork != nil {
		response.Finds = []Find{{Invariant: traces.AgreementOnChain, Schedule: WithoutRules(result.Fork)}}
	} else if ctx.Err() != nil {
		response.Incomplete = gap.Interrupt.String()
	}
	return response, nil
}

func (q *question) prove(ctx context.Context) (*Response, error) {
	report, err := checker.Prove(ctx, checker.ProveOptions{Rules: q.rules})
	if err != nil {
		return nil, err
	}
	response := &Response{Bounds: fmt.Sprintf("%d obligations, by %s", len(report.Obligations), report.Solver), Incomplete: report.Reason}
	for _, v := range report.Violations {
		response.Finds = append(response.Finds, Find{Invariant: v.Invariant, Detail: v.Detail, Story: v.Story, Arguments: "prove"})
	}
	return response, nil
}
