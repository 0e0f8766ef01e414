package lockstep

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep/diff"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// Sides makes the machines of a world, and any judge beside the protocol's invariants. The zero
// value is the real model beside the real core; the checker's own tests put faulty ones here.
type Sides struct {
	Model, Impl func(model.Node) Machine
	// Foreign is set if Impl is a user's. Its effects are then not compared, since no trace has any.
	Foreign bool
	// ImplCommand is the shell command behind Impl, if there is one.
	ImplCommand string
	// NoChanges and NoAbstain tell the adversary which steps Impl cannot take:
	// a proposal with a change of members, and abstain, restore and regroup.
	NoChanges, NoAbstain bool
	// Judge, if set, is called once for each world.
	Judge func(rules traces.Rules, members int) Judge
}

// Judge sees every step of one run. It returns what the step broke, and may count in Coverage.Own.
type Judge func(t *traces.Transition, coverage *Coverage) []invariant.Break

// ErrAbandoned is what a Machine returns once the checker itself has stopped it.
// That is no fault of the machine, and the rest of the run says nothing about it.
var ErrAbandoned = errors.New("the implementation was stopped before the run ended")

// compare steps a node's implementation beside a step of the model. One that differs takes no more steps.
func (w *World) compare(n *node, t *traces.Transition) {
	if err := Compare(n.impl, t, w.sides.Foreign); errors.Is(err, ErrAbandoned) {
		n.impl, w.Abandoned = nil, true
	} else if err != nil {
		n.impl = nil
		w.note(invariant.Break{Invariant: traces.Conformance, Detail: err.Error()})
	}
}

// Compare steps an implementation, and says how it differs from a step of the model.
func Compare(impl Machine, t *traces.Transition, foreign bool) error {
	state, out, err := impl.Step(t.Input)
	if err != nil {
		return fmt.Errorf("at node %d, %w", t.Node, err)
	}
	who := "core"
	if foreign {
		who, out.Effects = "implementation", t.Output.Effects
	}
	if d := cmp.Or(diff.States(&t.After, &state), diff.Outputs(&t.Output, &out)); d != nil {
		return fmt.Errorf("the %s of node %d left the model: %v", who, t.Node, d)
	}
	return nil
}

// judgeOwn shows a step to the judge of the world's Sides.
func (w *World) judgeOwn(t *traces.Transition) {
	if w.sides.Judge == nil {
		return
	}
	if w.judge == nil {
		w.judge = w.sides.Judge(w.Rules, w.founders)
	}
	for _, b := range w.judge(t, &w.Coverage) {
		w.note(b)
	}
}
