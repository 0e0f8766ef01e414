package probe

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/fuzz/adversary"
	"github.com/becp/becp/checker/internal/fuzz/campaign"
	"github.com/becp/becp/checker/internal/fuzz/shrink"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

// run replays as much of a schedule as this build can take. Another build made it, and a faulty one may lack a message.
func (q *question) run(s *Schedule, watch func(*lockstep.Event)) *lockstep.World {
	if s.MovesMembers() && q.rules.Base != traces.Quorum {
		s = &Schedule{Nodes: s.Nodes}
	}
	world := lockstep.NewWithSpares(q.rules, s.Nodes, s.Spares, lockstep.Sides{})
	world.Watch = watch
	for _, step := range s.Steps {
		if world.Apply(step) != nil {
			break
		}
	}
	return world
}

func (q *question) replay(ctx context.Context) (*Response, error) {
	response := &Response{Bounds: fmt.Sprintf("%d schedules", len(q.Schedules))}
	for _, s := range q.Schedules {
		if ctx.Err() != nil {
			response.Incomplete = gap.Interrupt.String()
			break
		}
		for _, b := range q.run(&s, nil).Breaks {
			response.Finds = append(response.Finds, Find{Invariant: b.Invariant, Schedule: new(s.Cut(b.Step))})
		}
	}
	return response, nil
}

func (q *question) explore(ctx context.Context) (*Response, error) {
	pass := explore.Quick{Rules: q.rules, Workers: q.Workers}.Run(ctx)
	response := &Response{Bounds: fmt.Sprintf("%d states: %s", pass.States, pass.Bounds()), Incomplete: pass.Gap.String()}
	for _, b := range pass.Breaks {
		response.Finds = append(response.Finds, Find{Invariant: b.Invariant, Schedule: WithoutRules(b.Schedule)})
	}
	return response, nil
}

func (q *question) fuzz(ctx context.Context) (*Response, error) {
	tally := campaign.Run(ctx, campaign.Plan{Rules: q.rules, Seed: q.Seed, Runs: q.Runs, Workers: q.Workers})
	confirmed := tally.Coverage.Seen[lockstep.BlockConfirmed]
	response := &Response{Bounds: fmt.Sprintf("%d random schedules on %s; %d steps, %d confirmations",
		tally.Schedules, adversary.Bounds(0), tally.Coverage.Steps, confirmed)}
	switch {
	case tally.Schedules < q.Runs:
		response.Incomplete = gap.Interrupt.String()
	case confirmed == 0:
		response.Incomplete = "no schedule confirmed a block"
	}
	for _, name := range slices.Sorted(maps.Keys(tally.Finds)) {
		response.Finds = append(response.Finds, Find{Invariant: name, Schedule: WithoutRules(tally.Finds[name].Schedule)})
	}
	return response, nil
}

func (q *question) generate(ctx context.Context) (*Response, error) {
	plan, response := campaign.Plan{Rules: q.rules, Seed: q.Seed, Sides: lockstep.Sides{NoChanges: !q.Members, NoAbstain: !q.Members}}, &Response{}
	for run := 0; run < q.Runs && ctx.Err() == nil; run++ {
		s, _ := plan.Attack(run)
		response.Schedules = append(response.Schedules, *WithoutRules(s))
	}
	return response, nil
}

func (q *question) shrink(ctx context.Context) (*Response, error) {
	find, err := q.shrunk(ctx, &q.Schedules[0], q.Invariants[0])
	return &Response{Finds: []Find{find}}, err
}

func (q *question) shrunk(ctx context.Context, long *Schedule, name traces.Invariant) (Find, error) {
	s := shrink.Violation(ctx, long.Under(q.rules), name, lockstep.Sides{})
	s.Comment = fmt.Sprintf("Breaks %s. Found by becp audit.", name)
	_, violations, _, err := evidence.Examine(context.WithoutCancel(ctx), s, lockstep.Sides{}, nil)
	if err != nil {
		return Find{}, err
	}
	for _, v := range violations {
		if v.Invariant == name {
			return Find{
				Invariant: name, Schedule: WithoutRules(s), Steps: v.Steps, Detail: v.Detail, Needs: v.Needs, Story: v.Story,
				File: evidence.Record(s, name, evidence.ByLockstep).String(),
			}, nil
		}
	}
	return Find{}, fmt.Errorf("the schedule does not break %s when it is replayed", name)
}
