package explore

import (
	"context"
	"fmt"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// Save replays a counterexample in lockstep and writes it into a folder. Rounding matters at a
// small unit, so one found there is a finding, and is saved at the default unit, only if it breaks there too.
func (c Counterexample) Save(dir string) (v verdict.Violation, finding bool, err error) {
	usual := *c.Schedule
	usual.Rules.Unit = traces.DefaultUnit
	world, err := lockstep.Run(context.Background(), &usual, lockstep.Sides{}, nil)
	if err == nil && world.Broke(c.Invariant) != nil {
		v, err = evidence.Save(dir, &usual, c.Invariant, lockstep.Sides{})
		return v, err == nil, err
	}
	v, err = evidence.Save(dir, c.Schedule, c.Invariant, lockstep.Sides{})
	v.Detail += fmt.Sprintf("; but this is no finding, since it breaks at unit %d and not at the default unit", c.Schedule.Rules.Unit)
	return v, false, err
}
