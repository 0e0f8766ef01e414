package lockstep

import (
	"cmp"
	"context"
	"fmt"

	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// Run replays a schedule to its end, or until the context ends and then returns its error.
// A step that cannot be taken is an error that names its line. The watcher may be nil.
// The world is nil only if the schedule's header is invalid.
func Run(ctx context.Context, s *traces.Schedule, sides Sides, watch func(*Event)) (*World, error) {
	if err := s.Rules.Validate(); err != nil {
		return nil, err
	}
	if s.Nodes < 1 || s.Nodes > traces.MaxScheduleNodes {
		return nil, fmt.Errorf("nodes must be from 1 to the limit of %d, not %d", traces.MaxScheduleNodes, s.Nodes)
	}
	if s.Spares < 0 || s.Spares > traces.MaxScheduleNodes-s.Nodes || s.Spares > 0 && s.Rules.Base != traces.Quorum {
		return nil, fmt.Errorf("spares need the quorum rules, and with the nodes must be within the limit of %d", traces.MaxScheduleNodes)
	}
	w := NewWithSpares(s.Rules, s.Nodes, s.Spares, sides)
	w.Watch, w.interrupted = watch, func() bool { return ctx.Err() != nil }
	for i, step := range s.Steps {
		if err := ctx.Err(); err != nil {
			return w, err
		}
		if err := w.Apply(step); err != nil {
			return w, textfile.Errorf(cmp.Or(s.Name, "schedule"), step.Line, "step %d, %q, cannot be taken: %w", i+1, step, err)
		}
	}
	if w.Abandoned {
		return w, cmp.Or(ctx.Err(), ErrAbandoned)
	}
	return w, ctx.Err()
}
