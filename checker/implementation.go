package checker

// This file puts a user's implementation in the place of the core.

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/becp/becp/checker/internal/fuzz/shrink"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/internal/lockstep/external"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// Machine is one node of a user's implementation.
type Machine interface {
	// Step takes an input, and returns the node's whole state after it and what it gives out.
	// They must equal the model's, but for Output.Effects, and stay valid until the next call.
	// It must not change a block. An error or a panic breaks conformance.
	Step(in traces.Input) (traces.State, traces.Output, error)
}

// Implementation takes the place of the production core. Set either New or Command.
type Implementation struct {
	// New returns a node in its initial state. Many goroutines call it at once.
	New func(rules traces.Rules, members int, id traces.NodeID) Machine
	// Features are those that New's machines have. A Command names its own in its greeting.
	Features []Feature

	// Command is run by the shell, once for each worker. docs/guides/extending.md says what it must print.
	Command string
	// Timeout is how long a Command may take over its greeting, and over each step. 0 means DefaultImplTimeout.
	Timeout time.Duration
}

// DefaultImplTimeout is how long a Command may be silent before it counts as hung.
const DefaultImplTimeout = 10 * time.Second

// Feature is a part of the quorum rules that an implementation may leave out.
type Feature string

// The features.
const (
	FeatureChanges   Feature = "changes"    // blocks that change the members
	FeatureCommittee Feature = "committee"  // the rules' committee
	FeatureAbstain   Feature = "abstain"    // the steps abstain and regroup, and so restores
	FeatureFreshPull Feature = "fresh-pull" // the rules' switch of that name
)

var features = []Feature{FeatureChanges, FeatureCommittee, FeatureAbstain, FeatureFreshPull}

func (i *Implementation) validate() error {
	switch {
	case i == nil:
	case (i.New == nil) == (strings.TrimSpace(i.Command) == ""):
		return errors.New("an implementation needs either a command or a New function")
	case i.Timeout < 0:
		return errors.New("the implementation's timeout must not be negative")
	}
	return nil
}

// goMachine is how reports name an implementation that has no command.
const goMachine = "(a Go machine)"

func (i *Implementation) name() string {
	if i == nil {
		return ""
	}
	return cmp.Or(i.Command, goMachine)
}

// guarded keeps a user's machine from harming the check.
type guarded struct {
	make    func() Machine
	machine Machine
}

func (g *guarded) Step(in traces.Input) (state traces.State, out traces.Output, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the implementation %s", panicked(cause))
		}
	}()
	if g.machine == nil {
		g.machine = g.make()
	}
	if in.Message != nil {
		in.Message = in.Message.Clone()
	}
	if in.Backup != nil {
		in.Backup = new(in.Backup.Clone())
	}
	if state, out, err = g.machine.Step(in); err != nil {
		err = fmt.Errorf("the implementation failed: %w", err)
	}
	return state, out, err
}

// bench is what one check runs beside the model: the core or a user's implementation, and a user's
// properties. It owns the processes that it starts.
type bench struct {
	base  lockstep.Sides
	impl  *Implementation
	lacks []Feature
	// mute is open if the implementation never greeted, so that nothing can be checked.
	mute gap.Gap
	hung atomic.Bool

	mu       sync.Mutex
	programs []*external.Program
}

// newBench checks that an implementation has what the rules and the steps need.
func newBench(ctx context.Context, base lockstep.Sides, own *Properties, impl *Implementation, s *traces.Schedule) (*bench, error) {
	if err := cmp.Or(own.validate(), impl.validate()); err != nil {
		return nil, err
	}
	b := &bench{base: base, impl: impl}
	if own != nil {
		b.base.Judge = own.follow
	}
	if impl == nil {
		return b, nil
	}
	has, err := b.greet(ctx, s.Rules.Base)
	if err != nil || b.mute.Open() {
		return b, err
	}
	for _, f := range has {
		if !slices.Contains(features, f) {
			return nil, fmt.Errorf("the implementation names an %w", textfile.Unknown("feature", f, features))
		}
	}
	if s.Rules.Base == traces.Quorum {
		b.lacks = slices.DeleteFunc(slices.Clone(features), func(f Feature) bool { return slices.Contains(has, f) })
	}
	for _, f := range b.lacks {
		if f.neededBy(s) {
			return nil, fmt.Errorf("these rules or steps need the feature %q, which the implementation does not say that it has", f)
		}
	}
	b.base.Foreign, b.base.ImplCommand = true, impl.Command
	b.base.NoChanges, b.base.NoAbstain = slices.Contains(b.lacks, FeatureChanges), slices.Contains(b.lacks, FeatureAbstain)
	return b, nil
}

func (b *bench) greet(ctx context.Context, base traces.Base) (has []Feature, err error) {
	if b.impl.New != nil {
		return b.impl.Features, nil
	}
	program := b.program()
	defer b.close()
	greeting, err := program.Start(ctx)
	switch {
	case errors.Is(err, lockstep.ErrAbandoned):
		b.mute = gap.Interrupt
	case err != nil:
		b.mute = gap.New(gap.Failed, "%v", err)
	case !slices.Contains(greeting.Rules, base):
		return nil, fmt.Errorf("the implementation has the rules %q, and not %s", greeting.Rules, base)
	}
	for _, name := range greeting.Features {
		has = append(has, Feature(name))
	}
	return has, nil
}

func (f Feature) neededBy(s *traces.Schedule) bool {
	hasStep := func(first, last traces.StepKind) bool {
		return slices.ContainsFunc(s.Steps, func(step traces.Step) bool { return step.Kind >= first && step.Kind <= last })
	}
	switch f {
	case FeatureChanges:
		return s.Spares > 0 || hasStep(traces.StepAdd, traces.StepRemove)
	case FeatureAbstain:
		return hasStep(traces.StepRestore, traces.StepRegroup)
	case FeatureCommittee:
		return s.Rules.Committee > 0
	}
	return s.Rules.FreshPull
}

func (b *bench) program() *external.Program {
	limit := cmp.Or(b.impl.Timeout, DefaultImplTimeout)
	program := &external.Program{Command: b.impl.Command, StartTimeout: limit, StepTimeout: limit, OnHang: func() { b.hung.Store(true) }}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.programs = append(b.programs, program)
	return program
}

// sides returns sides for one world at a time. A process of theirs is killed when the context ends.
func (b *bench) sides(ctx context.Context) lockstep.Sides {
	sides := b.base
	switch {
	case b.impl == nil:
	case b.impl.New == nil:
		sides.Impl = b.program().Machines(ctx)
	default:
		sides.Impl = func(n model.Node) lockstep.Machine {
			return &guarded{make: func() Machine { return b.impl.New(n.Rules, n.Members, n.ID) }}
		}
	}
	return sides
}

// withoutImpl returns sides that run the core, and are attacked just as the implementation is.
func (b *bench) withoutImpl() lockstep.Sides {
	sides := b.base
	sides.Foreign, sides.ImplCommand = false, ""
	return sides
}

// shrink shrinks a find. Each candidate that hangs costs a whole timeout, so only a few may.
// If the find is itself a hang, more may, at a fraction of the timeout; saving it applies the whole again.
func (b *bench) shrink(ctx context.Context, s *traces.Schedule, name traces.Invariant) *traces.Schedule {
	if name != traces.Conformance {
		return shrink.Violation(ctx, s, name, b.withoutImpl())
	}
	if b.base.ImplCommand == "" {
		return shrink.Violation(ctx, s, name, b.sides(ctx))
	}
	const fraction = 20
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	program, sides := b.program(), b.base
	budget := 2 * program.StepTimeout
	if b.hung.Load() {
		program.StepTimeout /= fraction
	}
	program.OnHang = func() {
		if budget -= program.StepTimeout; budget <= 0 {
			cancel()
		}
	}
	sides.Impl = program.Machines(ctx)
	return shrink.Violation(ctx, s, name, sides)
}

// close ends every process. No world may be running.
func (b *bench) close() {
	var closing sync.WaitGroup
	for _, program := range b.programs {
		closing.Go(program.Close)
	}
	closing.Wait()
	b.programs = nil
}
