package checker

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/spec/speccheck"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// ExploreBounds makes the states of a search finite. docs/guides/exploring.md explains them.
type ExploreBounds struct {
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

	Ticks  int // of all nodes together; under quorum, where a tick only sends, only for Properties
	Rounds int // only under quorum
	Time   int // the highest t of a block; only under quorum, where t is not tied to ticks

	// The rest is only under quorum, and each is a total. Restores, abstentions and regroups need a bound on InFlight.
	Spares      int // nodes beyond the founders, which a change may add
	Changes     int // the blocks that may carry a change of members
	Backups     int
	Restores    int  // from the node's last backup, or from nothing
	Unnoticed   bool // a restored node does not abstain, which is unsafe
	Abstentions int  // by a node that has forgotten nothing
	Regroups    int
}

// ExploreOptions says what to search: a configuration of the spec, or else rules and bounds.
type ExploreOptions struct {
	Config string // a path, or the name of a configuration that comes with the spec
	Rules  traces.Rules
	Bounds ExploreBounds
	// Invariants to judge; nil means those that the configuration lists, or all that apply to the rules.
	// Under quorum, progress means that no state is stuck, and is judged beside a configuration's.
	Invariants []traces.Invariant
	Unreduced  bool // keep alike and spent messages, where all stay deliverable

	Memory   int64  // in bytes; 0 is no limit
	Workers  int    // 0 means one for each core
	Out      string // the folder for counterexamples; "" is becp-out
	Progress func(states int64)

	// Properties, if set, get a search of their own with no reductions, since they may read anything.
	// It takes every schedule within Bounds, so it needs Bounds.Ticks under quorum too, and ignores Bounds.Time.
	Properties *Properties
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
	// Reached lists what became of changes of members, restores and regroups within the bounds.
	Reached []string `json:"reached,omitempty"`
	// CollisionChance bounds the chance that two states shared a fingerprint, so that one was missed.
	CollisionChance float64 `json:"collision_chance"`
	// Sometimes counts the transitions that showed each of the user's own "sometimes" properties.
	Sometimes map[string]int64 `json:"sometimes,omitempty"`
}

// Explore visits every state that the model can reach within bounds, breadth
// first. It saves a shortest schedule for each invariant that breaks, claimed or not.
func Explore(ctx context.Context, options ExploreOptions) (*ExploreReport, error) {
	p, unchecked, err := options.problem()
	if err != nil {
		return nil, err
	}
	limits := explore.Limits{Workers: options.Workers, Memory: options.Memory, Progress: options.Progress}
	found := explore.Search(ctx, p, limits)
	var violations []verdict.Violation
	reason := found.Gap
	for _, c := range found.Counterexamples {
		if v, _, err := c.Save(options.Out); err != nil {
			reason = cmp.Or(reason, gap.New(gap.Failed, "%s seemed to break, but %v", c.Invariant, err))
		} else {
			violations = append(violations, v)
		}
	}
	checked := found.Tested(p.Invariants)
	if named := options.Invariants != nil || options.Config != ""; named && len(checked) < len(p.Invariants) {
		reason = cmp.Or(reason, explore.LedgersUntested)
	}
	if len(p.Invariants) == 0 && options.Properties.names() == nil {
		reason = cmp.Or(reason, gap.New(gap.Untested, "no invariant was checked"))
	} else if unchecked != nil {
		reason = cmp.Or(reason, gap.New(gap.NeedsTool, "only becp spec can check %s", strings.Join(unchecked, " and ")))
	}
	report := &ExploreReport{
		Result: reason.Result(violations), Rules: p.Rules.String(), Bounds: found.Bounds,
		Checked: checked, Unchecked: unchecked,
		States: found.States, Transitions: found.Transitions, Depth: found.Depth, Highest: found.Highest, Reached: found.Reached.Words(),
	}
	if options.Properties.names() != nil {
		options.exploreOwn(ctx, p, limits, report)
	}
	report.CollisionChance = math.Ldexp(float64(report.States)*float64(report.States), -65)
	return report, nil
}

func (o *ExploreOptions) problem() (p explore.Problem, unchecked []string, err error) {
	p = explore.Problem{Rules: o.Rules, Bounds: explore.Bounds(o.Bounds), Invariants: explore.Judged(&o.Rules)}
	if o.Config != "" {
		setup, err := speccheck.Load(o.Config, "")
		if err != nil {
			return p, nil, err
		}
		if p, unchecked = setup.Problem, setup.SpecOnly; p.Rules.Base == traces.Quorum {
			p.Invariants = append(p.Invariants, traces.Progress)
		}
	}
	ownErr := o.setOwnTicksAside(&p)
	if err := cmp.Or(validateWorkers(o.Workers), p.Rules.Validate(), ownErr, p.Bounds.Validate(&p.Rules)); err != nil {
		return p, nil, err
	}
	if o.Invariants != nil {
		valid := explore.Judged(&p.Rules)
		for _, name := range o.Invariants {
			if !slices.Contains(valid, name) && !slices.Contains(o.Properties.invariants(), name) {
				return p, nil, fmt.Errorf("under %s: %w", p.Rules.Base, textfile.Unknown("invariant", name, valid))
			}
		}
		p.Invariants, unchecked = slices.DeleteFunc(valid, func(name traces.Invariant) bool { return !slices.Contains(o.Invariants, name) }), nil
	}
	p.Unreduced = o.Unreduced
	return p, unchecked, nil
}
