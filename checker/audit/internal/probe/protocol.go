// Package probe is how an audit questions one build of BECP: its own, or that of another revision.
//
// The types in this file are the requests and responses. Other releases depend on their JSON,
// so a field may be added but never changed, and nothing here may mirror a type that is free to change.
//
// An audit questions another build through its hidden command becp audit-probe, with one line of JSON for each
// request and response. Every release speaks version 1. Each build says what more it can do, and is asked only
// that.
package probe

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"

	"github.com/becp/becp/traces"
)

// Version is the version of the interface. A later release must go on speaking it.
const Version = 1

// Command is the hidden command of the becp binary that serves the interface.
const Command = "audit-probe"

// Build answers requests. If ctx ends, the response has what was found so far and says that it is incomplete.
type Build func(ctx context.Context, request Request) (*Response, error)

// Op names a question.
type Op string

// The questions, with the fields of Request that each reads beyond Rules.
const (
	Describe Op = "describe" // the rules, and the stored schedules
	Replay   Op = "replay"   // what Schedules break
	Explore  Op = "explore"  // what breaks within small bounds
	Fuzz     Op = "fuzz"     // what Runs of Seed break
	Spec     Op = "spec"     // whether the spec and the model agree
	Simulate Op = "simulate" // the cost of one run of Nodes with Seed
	Generate Op = "generate" // the adversary's first Runs schedules of Seed
	Observe  Op = "observe"  // a Behaviour for each of Schedules
	Tell     Op = "tell"     // an Account of the first of Schedules
	Shrink   Op = "shrink"   // a shorter form of the first of Schedules that breaks the first of Invariants

	// A build answers these only if its Description lists them.
	Induct Op = "induct" // what one step breaks from any small state, and from large ones of Seed
	Hunt   Op = "hunt"   // a fork that follows from Schedules or Sizes, which leave the proof; Runs is the effort
	Prove  Op = "prove"  // which obligations of the proof fail

	interrupt Op = "interrupt" // ends the request before it early, and has no response of its own
)

// Request is one question.
type Request struct {
	Version    int                `json:"version"`
	Op         Op                 `json:"op"`
	Rules      Rules              `json:"rules"`
	Seed       uint64             `json:"seed,omitempty"`
	Runs       int                `json:"runs,omitempty"`
	Nodes      int                `json:"nodes,omitempty"`
	Workers    int                `json:"workers,omitempty"`
	Schedules  []Schedule         `json:"schedules,omitempty"`
	Invariants []traces.Invariant `json:"invariants,omitempty"`
	Sizes      []int              `json:"sizes,omitempty"`
	// Members says that the asker can read schedules with spares, changes of members and restores.
	Members bool `json:"members,omitempty"`
}

// Rules is a rules file. Each build reads it for itself, with its own defaults and its own keys.
type Rules struct {
	Name     string            `json:"name"` // as --rules takes it
	Text     string            `json:"text"`
	Tuning   map[string]string `json:"tuning,omitempty"`   // replaces these keys
	Progress bool              `json:"progress,omitempty"` // judge progress even if the rules do not claim it
}

// Preset returns a rule set with whatever defaults a build gives it.
func Preset(base traces.Base) Rules {
	return Rules{Name: string(base), Text: fmt.Sprintf("base = %q\n", base)}
}

// Response answers a Request.
type Response struct {
	Version int    `json:"version"`
	Error   string `json:"error,omitempty"`

	Bounds     string `json:"bounds,omitempty"`     // what was checked
	Incomplete string `json:"incomplete,omitempty"` // why finding nothing is no pass
	Skipped    string `json:"skipped,omitempty"`    // which tool is missing, so that nothing was checked
	Finds      []Find `json:"finds,omitempty"`

	Description *Description `json:"description,omitempty"`
	Schedules   []Schedule   `json:"schedules,omitempty"`
	Behaviours  []Behaviour  `json:"behaviours,omitempty"`
	Account     *Account     `json:"account,omitempty"`
	Cost        *Cost        `json:"cost,omitempty"`
}

// Description is what a build makes of the rules.
type Description struct {
	Name    string             `json:"name"`
	Base    traces.Base        `json:"base"`
	Judged  []traces.Invariant `json:"judged"`
	Claimed []traces.Invariant `json:"claimed"`
	Tuning  map[string]string  `json:"tuning,omitempty"`  // psi, epsilon and unit, where the rules use them
	Ops     []Op               `json:"ops,omitempty"`     // that not every build has, and that apply to the rules
	Members bool               `json:"members,omitempty"` // it can take the schedules that Request.Members speaks of
}

// Find is one broken invariant. A search gives a Schedule; the other ops give the rest.
type Find struct {
	Invariant traces.Invariant `json:"invariant"`
	Schedule  *Schedule        `json:"schedule,omitempty"` // cut at the break
	Steps     int              `json:"steps,omitempty"`
	Nodes     int              `json:"nodes,omitempty"` // of the cluster in which Induct took the step
	Detail    string           `json:"detail,omitempty"`
	Needs     []string         `json:"needs,omitempty"`
	Story     []string         `json:"story,omitempty"`
	File      string           `json:"file,omitempty"`      // the schedule as a file, with this build's rules
	Config    string           `json:"config,omitempty"`    // the configuration in which the spec differs
	Arguments string           `json:"arguments,omitempty"` // of the becp command that shows it again, if no schedule does
}

// Behaviour has two digests for each step of a schedule: of the blocks that
// the step confirmed, and of all else that it left or sent.
type Behaviour struct {
	Ledgers []uint32 `json:"ledgers"`
	States  []uint32 `json:"states"`
}

// Account tells one schedule.
type Account struct {
	File  string   `json:"file"`
	Story []string `json:"story"`
	Facts []Fact   `json:"facts"` // all that went into the last step's digests
}

// Fact is one named value.
type Fact struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// Cost is what one simulation measured.
type Cost struct {
	Latency    float64 `json:"latency_s"` // 0 if no block was confirmed
	Throughput float64 `json:"throughput"`
	Messages   float64 `json:"messages"`
	Bytes      float64 `json:"bytes"`
}

// Schedule is a schedule without rules. In JSON its steps are the lines of a schedule file.
type Schedule struct {
	Nodes  int
	Steps  []traces.Step
	Spares int
}

// MovesMembers reports whether the schedule has spares, or a step that only quorum with changing members has.
func (s *Schedule) MovesMembers() bool {
	return s.Spares > 0 || slices.ContainsFunc(s.Steps, func(step traces.Step) bool { return step.Kind > traces.StepHeal })
}

// Cut returns the schedule's first steps.
func (s *Schedule) Cut(steps int) Schedule { return Schedule{s.Nodes, s.Steps[:steps], s.Spares} }

type scheduleJSON struct {
	Nodes  int      `json:"nodes"`
	Steps  []string `json:"steps"`
	Spares int      `json:"spares,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (s Schedule) MarshalJSON() ([]byte, error) {
	lines := make([]string, len(s.Steps))
	for i, step := range s.Steps {
		lines[i] = step.String()
	}
	return json.Marshal(scheduleJSON{s.Nodes, lines, s.Spares})
}

// UnmarshalJSON implements json.Unmarshaler.
func (s *Schedule) UnmarshalJSON(text []byte) error {
	var plain scheduleJSON
	if err := json.Unmarshal(text, &plain); err != nil {
		return err
	}
	header := fmt.Sprintf("becp-schedule 2\nrules quorum\nnodes %d\nspares %d\n", plain.Nodes, plain.Spares)
	read, err := traces.ReadSchedule("schedule", strings.NewReader(header+strings.Join(plain.Steps, "\n")))
	if err != nil {
		return err
	}
	*s = *WithoutRules(read)
	return nil
}

// WithoutRules returns the nodes and the steps of a schedule.
func WithoutRules(s *traces.Schedule) *Schedule {
	steps := make([]traces.Step, len(s.Steps))
	for i, step := range s.Steps {
		step.Line = 0
		steps[i] = step
	}
	return &Schedule{s.Nodes, steps, s.Spares}
}

// Under returns the schedule with rules.
func (s *Schedule) Under(rules traces.Rules) *traces.Schedule {
	return &traces.Schedule{Rules: rules, Nodes: s.Nodes, Spares: s.Spares, Steps: s.Steps}
}
