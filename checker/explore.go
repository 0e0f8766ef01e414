package checker

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/speccheck"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
	"github.com/becp/becp/traces/textfile"
)

// Bounds makes the states of a search finite. docs/verification.md explains each field.
type Bounds struct {
	Nodes     int
	Proposers []traces.NodeID // nil is every node
	Blocks    int             // proposals, of all nodes together
	Heights   int
	Restarts  int

	// InFlight bounds the messages in flight, and 0 does not. Under quorum, 0 keeps every
	// message deliverable for ever, which covers any loss and duplication too.
	InFlight   int
	Loss       bool
	Duplicates int

	Ticks  int // of all nodes together; not under quorum, where a tick only sends
	Rounds int // only under quorum
	Time   int // the highest t of a block; only under quorum, where t is not tied to ticks
}

// ExploreOptions says what to search: a configuration of the spec, or else rules and bounds.
type ExploreOptions struct {
	Config string // a path, or the name of a configuration that comes with the spec
	Rules  traces.Rules
	Bounds Bounds
	// Invariants to judge; nil means those that the configuration lists, or all that apply to the rules.
	// Under quorum, progress means that no state is stuck, and is judged beside a configuration's.
	Invariants []traces.Invariant
	Unreduced  bool // keep alike and spent messages, where all stay deliverable

	Memory   int64  // in bytes; 0 is no limit
	Workers  int    // 0 means one for each core
	Out      string // the folder for counterexamples; "" is becp-out
	Progress func(states int64)
}

// ExploreReport is the outcome of an exhaustive search.
type ExploreReport struct {
	verdict.Result
	Rules   string             `json:"rules"`
	Bounds  string             `json:"bounds"`
	Checked []traces.Invariant `json:"checked"`
	// Unchecked lists the formulas of a configuration that only a TLA+ checker can judge.
	Unchecked []string `json:"unchecked,omitempty"`

	States      int64  `json:"states"`
	Transitions int64  `json:"transitions"`
	Depth       int    `json:"depth"`            // counting the initial state, as TLC does
	Highest     uint64 `json:"confirmed_height"` // the highest that any node reached
	// CollisionChance bounds the chance that two states shared a fingerprint, so that one was missed.
	CollisionChance float64 `json:"collision_chance"`
}

// Explore visits every state that the model can reach within bounds, breadth
// first. It saves a shortest schedule for each invariant that breaks, claimed or not.
func Explore(ctx context.Context, options ExploreOptions) (*ExploreReport, error) {
	p, unchecked, err := options.problem()
	if err != nil {
		return nil, err
	}
	found := explore.Search(ctx, p, explore.Limits{Workers: options.Workers, Memory: options.Memory, Progress: options.Progress})
	var violations []verdict.Violation
	reason := found.Unfinished
	for _, c := range found.Counterexamples {
		if v, _, err := c.Save(options.Out); err != nil {
			reason = cmp.Or(reason, fmt.Sprintf("%s seemed to break, but %v", c.Invariant, err))
		} else {
			violations = append(violations, v)
		}
	}
	checked := append([]traces.Invariant{}, p.Invariants...)
	if found.Highest == 0 && len(violations) == 0 {
		checked = slices.DeleteFunc(checked, judgesLedgers)
		if named := options.Invariants != nil || options.Config != ""; named && len(checked) < len(p.Invariants) {
			reason = cmp.Or(reason, "no block is confirmed within these bounds, so the ledgers are untested")
		}
	}
	if len(p.Invariants) == 0 {
		reason = cmp.Or(reason, "no invariant was checked")
	} else if unchecked != nil {
		reason = cmp.Or(reason, "only becp spec can check "+strings.Join(unchecked, " and "))
	}
	return &ExploreReport{
		Result: verdict.Of(violations, reason), Rules: p.Rules.String(), Bounds: p.Bounds.Words(&p.Rules),
		Checked: checked, Unchecked: unchecked,
		States: found.States, Transitions: found.Transitions, Depth: found.Depth, Highest: found.Highest,
		CollisionChance: math.Ldexp(float64(found.States)*float64(found.States), -65),
	}, nil
}

func judgesLedgers(name traces.Invariant) bool {
	return name == traces.LedgerChain || name == traces.Immutable || name == traces.AgreementOnChain
}

// explorable lists the invariants that a search can judge. Only quorum has a notion of a stuck state.
func explorable(rules *traces.Rules) []traces.Invariant {
	return slices.DeleteFunc(traces.Invariants(), func(name traces.Invariant) bool {
		return !invariant.Applies(rules, name) || name == traces.Progress && rules.Base != traces.Quorum
	})
}

func (o *ExploreOptions) problem() (p explore.Problem, unchecked []string, err error) {
	if o.Workers < 0 || o.Workers > maxWorkers {
		return p, nil, fmt.Errorf("workers must be from 0 to the limit of %d, not %d", maxWorkers, o.Workers)
	}
	p = explore.Problem{Rules: o.Rules, Bounds: explore.Bounds(o.Bounds), Invariants: explorable(&o.Rules)}
	if o.Config != "" {
		setup, err := speccheck.Load(o.Config, "")
		if err != nil {
			return p, nil, err
		}
		if p, unchecked = setup.Problem, setup.SpecOnly; p.Rules.Base == traces.Quorum {
			p.Invariants = append(p.Invariants, traces.Progress)
		}
	}
	if err := cmp.Or(p.Rules.Validate(), p.Bounds.Validate(&p.Rules)); err != nil {
		return p, nil, err
	}
	if o.Invariants != nil {
		valid := explorable(&p.Rules)
		for _, name := range o.Invariants {
			if !slices.Contains(valid, name) {
				return p, nil, fmt.Errorf("under %s: %w", p.Rules.Base, textfile.Unknown("invariant", name, valid))
			}
		}
		p.Invariants, unchecked = slices.DeleteFunc(valid, func(name traces.Invariant) bool { return !slices.Contains(o.Invariants, name) }), nil
	}
	p.Unreduced = o.Unreduced
	return p, unchecked, nil
}

// QuickExplore is a few exhaustive searches that take a second or two in all. The report adds
// them up, states the bounds of each, and has the shortest counterexample to each invariant.
// They judge every invariant that applies, claimed or not. The folder for counterexamples may be "".
func QuickExplore(ctx context.Context, rules traces.Rules, out string) (*ExploreReport, error) {
	total := &ExploreReport{Rules: rules.String(), Checked: explorable(&rules)}
	var (
		bounds     []string
		violations []verdict.Violation
		reason     string
	)
	for _, b := range quickBounds(rules.Base) {
		const memory = 1 << 30
		r, err := Explore(ctx, ExploreOptions{Rules: rules, Bounds: b, Memory: memory, Out: out})
		if err != nil {
			return nil, err
		}
		bounds, violations, reason = append(bounds, r.Bounds), append(violations, r.Violations...), cmp.Or(reason, r.Reason)
		total.States, total.Transitions = total.States+r.States, total.Transitions+r.Transitions
		total.Depth, total.Highest = max(total.Depth, r.Depth), max(total.Highest, r.Highest)
		total.CollisionChance += r.CollisionChance
	}
	slices.SortStableFunc(violations, func(a, b verdict.Violation) int {
		return cmp.Or(slices.Index(total.Checked, a.Invariant)-slices.Index(total.Checked, b.Invariant), a.Steps-b.Steps)
	})
	violations = slices.CompactFunc(violations, func(a, b verdict.Violation) bool { return a.Invariant == b.Invariant })
	total.Result, total.Bounds = verdict.Of(violations, reason), strings.Join(bounds, "; ")
	if total.Highest == 0 {
		total.Bounds += "; no block is confirmed so soon"
	}
	return total, nil
}

func quickBounds(base traces.Base) []Bounds {
	if base == traces.Quorum {
		return []Bounds{
			{Nodes: 3, Blocks: 3, Heights: 1, Rounds: 3, Time: 1},
			{Nodes: 3, Proposers: []traces.NodeID{0, 1}, Blocks: 4, Heights: 2, Rounds: 2, Restarts: 1},
			{Nodes: 4, Proposers: []traces.NodeID{0, 1}, Blocks: 2, Heights: 1, Rounds: 1},
			{Nodes: 3, Proposers: []traces.NodeID{0, 1}, Blocks: 3, Heights: 2, Rounds: 2, InFlight: 1, Loss: true}, // with no reduction
		}
	}
	return []Bounds{
		{Nodes: 3, Blocks: 4, Heights: 2, Ticks: 2, InFlight: 1},
		{Nodes: 2, Blocks: 2, Heights: 2, Ticks: 2, Loss: true, Restarts: 1},
	}
}
