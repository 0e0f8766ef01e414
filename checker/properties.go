package checker

// This file is a user's own invariants, and how each check judges them.

import (
	"fmt"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// Properties are a user's own demands, which Fuzz, Explore, Replay and Conform judge beside the protocol's.
//
// Their functions are called after every step of every node, from many goroutines and for many runs
// at once. So each must depend on its Step alone, change nothing, and keep nothing of it.
// One that panics is reported as a violation under its name, with the schedule that made it panic.
type Properties struct {
	Invariants []Invariant
	Sometimes  []Sometimes
}

// Invariant must hold after every step.
type Invariant struct {
	Name  traces.Invariant  // letters, digits, '-' and '_'
	Check func(*Step) error // says what is wrong, or returns nil
}

// Sometimes must happen at least once in a whole check, which is otherwise inconclusive.
// It shows that an invariant did not hold merely because its case never arose.
type Sometimes struct {
	Name    string
	Happens func(*Step) bool
}

// Step is one step of one node in the model, and the cluster after it.
type Step struct {
	traces.Transition
	Rules traces.Rules
	Nodes []NodeState // by id; a node that joins later appears with its first step
}

// NodeState is all that a node holds. A node that has crashed keeps what it last had.
type NodeState struct {
	traces.State
	Ledger []*traces.Block // in order of confirmation, without genesis
}

const maxProperties = 48

var propertyName = regexp.MustCompile(`^[A-Za-z0-9][\w-]{0,63}$`)

// invariants lists their names. Like the other methods, it takes nil for no properties.
func (p *Properties) invariants() (names []traces.Invariant) {
	if p != nil {
		for _, own := range p.Invariants {
			names = append(names, own.Name)
		}
	}
	return names
}

func (p *Properties) sometimes() (names []string) {
	if p != nil {
		for _, own := range p.Sometimes {
			names = append(names, own.Name)
		}
	}
	return names
}

// names lists all that can be reported as a violation.
func (p *Properties) names() []traces.Invariant {
	names := p.invariants()
	for _, name := range p.sometimes() {
		names = append(names, traces.Invariant(name))
	}
	return names
}

func (p *Properties) validate() error {
	names := p.names()
	if len(names) > maxProperties {
		return fmt.Errorf("there are %d properties, which is more than the limit of %d", len(names), maxProperties)
	}
	var taken []traces.Invariant
	for counter := range lockstep.Counters {
		taken = append(taken, traces.Invariant(counter.String()))
	}
	for i, name := range names {
		switch own := len(p.Invariants); {
		case !propertyName.MatchString(string(name)):
			return fmt.Errorf("the name of a property must be 1 to 64 letters, digits, '-' and '_', not %s", textfile.Quote(string(name)))
		case slices.Contains(taken, name) || evidence.JudgeOf(name, false) != evidence.ByOwn:
			return fmt.Errorf("the name %q is taken by another property, or by one of the protocol's", name)
		case i < own && p.Invariants[i].Check == nil, i >= own && p.Sometimes[i-own].Happens == nil:
			return fmt.Errorf("the property %q has no function", name)
		}
		taken = append(taken, name)
	}
	return nil
}

// judge returns what a step breaks, and tells of each "sometimes" that it shows.
func (p *Properties) judge(step *Step, happened func(name string)) (breaks []invariant.Break) {
	for _, own := range p.Invariants {
		guard(own.Name, &breaks, func() {
			if err := own.Check(step); err != nil {
				breaks = append(breaks, invariant.Break{Invariant: own.Name, Detail: err.Error()})
			}
		})
	}
	for _, own := range p.Sometimes {
		guard(traces.Invariant(own.Name), &breaks, func() {
			if own.Happens(step) {
				happened(own.Name)
			}
		})
	}
	return breaks
}

func guard(name traces.Invariant, breaks *[]invariant.Break, check func()) {
	defer func() {
		if cause := recover(); cause != nil {
			*breaks = append(*breaks, invariant.Break{Invariant: name, Detail: "the check itself " + panicked(cause)})
		}
	}()
	check()
}

// panicked words a panic and its place. It must be called by the deferred function that recovered it.
func panicked(cause any) string {
	var callers [16]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(3, callers[:])])
	for {
		frame, more := frames.Next()
		if inRuntime := strings.HasPrefix(frame.Function, "runtime.") || strings.HasPrefix(frame.Function, "internal/"); !inRuntime || !more {
			return fmt.Sprintf("panicked at %s:%d: %v", filepath.Base(frame.File), frame.Line, cause)
		}
	}
}

// follow returns the judge of one run, which pieces the cluster together from its steps.
func (p *Properties) follow(rules traces.Rules, members int) lockstep.Judge {
	step := &Step{Rules: rules}
	return func(t *traces.Transition, coverage *lockstep.Coverage) []invariant.Break {
		for id := len(step.Nodes); id < members || id <= int(t.Node); id++ {
			step.Nodes = append(step.Nodes, NodeState{State: model.Node{Rules: rules, Members: members, ID: traces.NodeID(id)}.Init()})
		}
		n := &step.Nodes[t.Node]
		if backup := t.Input.Backup; backup != nil {
			n.Ledger = n.Ledger[:min(uint64(len(n.Ledger)), backup.Tip.Height)]
		}
		step.Transition, n.State, n.Ledger = *t, t.After, append(n.Ledger, t.Output.Confirmed...)
		return p.judge(step, func(name string) { coverage.Count(name, 1) })
	}
}

// counts has an entry for each "sometimes", also one that never happened. It is nil if there are none.
func (p *Properties) counts(coverage *lockstep.Coverage) (counts map[string]int64) {
	for _, name := range p.sometimes() {
		if counts == nil {
			counts = map[string]int64{}
		}
		counts[name] = coverage.Own[name]
	}
	return counts
}

// neverSeen is the gap of a check in which one of the named did not happen.
func neverSeen(names []string, counts map[string]int64) gap.Gap {
	unseen := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return counts[name] > 0 })
	if len(unseen) == 0 {
		return gap.Gap{}
	}
	return gap.New(gap.Untested, "%s never happened", strings.Join(unseen, " and "))
}
