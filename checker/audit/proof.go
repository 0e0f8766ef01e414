package audit

// This file holds a change of quorum to the proof.

import (
	"context"
	"slices"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// mostDepartures is how many schedules that leave the proof a hunt starts from.
const mostDepartures = 16

// prove has the head check a proof that it has edited. Under which rules the sides are compared makes no
// difference to that, since the inductive step is what holds their quorums to the proof's assumption.
func (a *audit) prove(ctx context.Context, head *code) error {
	defer a.advance()
	if !a.changed.touch("spec/proof/") {
		return nil
	}
	s := &subject{role: "head", code: head, rules: probe.Preset(traces.Quorum), finds: map[traces.Invariant][]probe.Find{}}
	s.Name, s.Base = string(traces.Quorum), traces.Quorum
	response := s.check(ctx, probe.Request{Op: probe.Prove})
	a.gaps = append(a.gaps, s.gaps...)
	var failures []verdict.Violation
	if len(response.Finds) > 0 {
		v, err := a.evidence(ctx, s, response.Finds[0].Invariant)
		if err != nil {
			return err
		}
		failures = append(failures, *v)
	}
	a.report.Proof = &Proof{gap.Join(s.gaps...).Result(failures), response.Bounds}
	return nil
}

// induct runs the inductive step on each side that has one.
func (c *comparison) induct(ctx context.Context) {
	if !c.base.answers(probe.Induct) && !c.head.answers(probe.Induct) {
		c.advance()
		return
	}
	c.onBoth("inductive step", func(s *subject) string {
		if !s.answers(probe.Induct) {
			return string(irrelevant)
		}
		return s.check(ctx, probe.Request{Op: probe.Induct, Seed: c.Seed, Workers: c.Workers}).Bounds
	})
}

// hunt looks for a real fork on each side that has left the proof and has not forked yet.
// The base is hunted only for the sake of a head that forks, to learn whether that is new.
func (c *comparison) hunt(ctx context.Context) {
	defer c.advance()
	bound := Bound{"hunted", Pair[string]{"no need", "no need"}}
	hunted := c.huntIn(ctx, c.head, &bound.Head)
	if c.head.status(traces.AgreementOnChain) == breaks {
		hunted = c.huntIn(ctx, c.base, &bound.Base) || hunted
	}
	if hunted {
		c.Bounds = append(c.Bounds, bound)
	}
}

func (c *comparison) huntIn(ctx context.Context, s *subject, bound *string) bool {
	if s.status(traces.Refinement) != breaks || s.status(traces.AgreementOnChain) == breaks || !s.answers(probe.Hunt) {
		return false
	}
	departures := s.witnesses(traces.Refinement)
	request := probe.Request{Op: probe.Hunt, Seed: c.Seed, Runs: c.Runs, Workers: c.Workers, Schedules: departures[:min(len(departures), mostDepartures)]}
	for _, find := range s.finds[traces.Refinement] {
		request.Sizes = append(request.Sizes, find.Nodes)
	}
	*bound = s.check(ctx, request).Bounds
	return true
}

// weighDeparture says what it means that the head has left the proof.
func (c *comparison) weighDeparture(o *Outcome) {
	switch forks := c.head.status(traces.AgreementOnChain) == breaks; {
	case o.Head != breaks:
	case o.Base == breaks && !forks:
		// Otherwise any unsafe change could hide behind an earlier, harmless departure.
		c.gaps = append(c.gaps, gap.New(gap.Untested, "under %s both sides have left the proof, so nothing shows that the head is safe", c.head.Name))
	case o.Change == broken && forks:
		o.Note = "the head has left the proof, and it really forks"
	case o.Change == broken:
		o.Note = "the head has left the proof. No fork was found, which does not show it safe: mend the rule, or extend the proof"
	}
}

// noteDropped refuses to pass a head whose checker no longer judges what the base's did.
func (c *comparison) noteDropped() {
	dropped := slices.DeleteFunc(slices.Clone(c.base.Judged), c.head.judges)
	if len(dropped) > 0 && c.base.Base == c.head.Base {
		c.gaps = append(c.gaps, gap.New(gap.Untested, "under %s the head does not judge %s, as the base does", c.head.Name, list(dropped)))
	}
}
