package audit

import (
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

const (
	kind    = "audit"
	version = 1
)

// Report is the outcome of an audit. Its verdict is on the change: its Violations are the regressions.
type Report struct {
	verdict.Result
	Kind    string `json:"kind"`
	Version int    `json:"version"`
	Seed    uint64 `json:"seed"`
	Base    Side   `json:"base"`
	Head    Side   `json:"head"`

	Broken []traces.Invariant `json:"broken"` // hold on the base and break on the head, under any of the rules compared
	Fixed  []traces.Invariant `json:"fixed"`  // the other way round

	Comparisons []Comparison `json:"comparisons"`
	Proof       *Proof       `json:"proof,omitempty"` // only if the head edits it
	NotChecked  []string     `json:"not_checked"`
	// JudgesChanged lists the changed files that decide what counts as correct. With any, the verdict is never Holds.
	JudgesChanged []string `json:"judges_changed,omitempty"`
}

// Proof is the outcome of checking the head's proof.
type Proof struct {
	verdict.Result
	Bounds string `json:"bounds"`
}

// Side is the code on one side of an audit.
type Side struct {
	Name   string `json:"name"`             // as the user gave it
	Code   string `json:"code"`             // in words
	Commit string `json:"commit,omitempty"` // unless it is the working tree or the running binary
}

// Pair is one value for each side.
type Pair[T any] struct {
	Base T `json:"base"`
	Head T `json:"head"`
}

// Comparison is one set of rules on the base against one on the head.
type Comparison struct {
	Rules      Pair[string] `json:"rules"`
	Invariants []Outcome    `json:"invariants"`
	// Differences has the shortest schedule found on which the sides differ. If that shows only
	// in their inner state, the shortest on which their ledgers differ follows, if one was found.
	Differences []Difference `json:"differences"`
	Costs       []Cost       `json:"costs"`
	Bounds      []Bound      `json:"bounds"`

	contrasted bool // the search for differences finished
}

// Status is what was found of one invariant on one side: "holds", "breaks", "unknown" or "n/a".
type Status string

const (
	holds      Status = "holds"
	breaks     Status = "breaks"
	unknown    Status = "unknown" // the search did not finish, or confirmed no block
	irrelevant Status = "n/a"
)

// Change is what became of an invariant: "none", "broken", "fixed", "falsely claimed" or "unsettled".
type Change string

const (
	unchanged  Change = "none"
	broken     Change = "broken"
	fixed      Change = "fixed"
	falseClaim Change = "falsely claimed" // it breaks on both sides, and only the head claims it
	unsettled  Change = "unsettled"       // it was seen to break on one side only, and that is not enough to go on
)

// Outcome is one invariant on both sides.
type Outcome struct {
	Invariant traces.Invariant `json:"invariant"`
	Pair[Status]
	Claimed  Pair[bool]         `json:"claimed"`
	Change   Change             `json:"change"`
	Note     string             `json:"note,omitempty"`
	Evidence *verdict.Violation `json:"evidence,omitempty"` // on the base if it is fixed, and else on the head
}

// Difference is a schedule at whose last step the sides part.
type Difference struct {
	In      string         `json:"in"` // "ledgers" or "inner state"
	Nodes   int            `json:"nodes"`
	Steps   int            `json:"steps"`
	Detail  string         `json:"detail"`
	Files   Pair[string]   `json:"files"` // the same steps under each side's rules
	Replay  Pair[string]   `json:"replay"`
	Stories Pair[[]string] `json:"stories"`
}

// Spread is a mean over seeds, with the standard deviation of the sample and its range.
type Spread struct {
	Mean float64 `json:"mean"`
	SD   float64 `json:"sd"`
	Min  float64 `json:"min"`
	Max  float64 `json:"max"`
}

// Cost is one measure on both sides. A side has no latency if it confirmed no block.
type Cost struct {
	Measure string `json:"measure"` // as in becp sim --json
	Pair[*Spread]
	Percent *Spread `json:"change_percent"` // of each seed's head against the same seed's base
}

// Bound says how far one check went on each side.
type Bound struct {
	Check string `json:"check"`
	Pair[string]
}
