// Package verdict is the outcome that every check shares.
//
// There are three verdicts, since "nothing went wrong" is not the same as "all is well". A check is
// [Violated] if it found a break, even when it was then cut short. It is [Inconclusive] if it found none,
// but ended early or had nothing to judge. Only otherwise it [Holds], within the bounds that its report
// states. So test for Holds, and not for the absence of violations. The becp binary exits with 0 for
// Holds, 1 for Violated and 3 for Inconclusive.
package verdict

import (
	"encoding/json"

	"github.com/becp/becp/traces"
)

// Verdict is the outcome of a check.
type Verdict string

// The verdicts.
const (
	Holds        Verdict = "holds"        // everything checked holds
	Violated     Verdict = "violated"     // an invariant broke, or the implementation left the model
	Inconclusive Verdict = "inconclusive" // the check ended early or checked nothing; never a pass
)

// Violation is one broken invariant.
type Violation struct {
	Invariant traces.Invariant `json:"invariant"`
	Steps     int              `json:"steps"`            // up to and including the breaking one
	File      string           `json:"file"`             // the schedule or trace that shows it
	Rules     string           `json:"rules,omitempty"`  // where one result covers several rule sets
	Detail    string           `json:"detail,omitempty"` // what is wrong, in one sentence
	Needs     []string         `json:"needs,omitempty"`  // the schedule's loss, duplication or crash; a shrunk one needs each
	Story     []string         `json:"story,omitempty"`  // what led to it, a line for each step that matters
	Replay    string           `json:"replay,omitempty"` // the command that shows it again
	// FoundBy lists the parts of becp check that found it: "stored", "fuzzed", "explored" or "induction". The first gave the evidence.
	FoundBy []string `json:"found_by,omitempty"`
}

// Violations is a list that is an array in JSON even when empty.
type Violations []Violation

// MarshalJSON implements json.Marshaler.
func (v Violations) MarshalJSON() ([]byte, error) {
	return json.Marshal(append([]Violation{}, v...))
}

// Result is the part that all reports have in common. They embed it.
type Result struct {
	Verdict    Verdict    `json:"verdict"`
	Violations Violations `json:"violations"`
	Reason     string     `json:"reason,omitempty"` // why the verdict is Inconclusive
}

// Of returns the result of a check that found the given violations. A reason
// that is not empty says why the check is incomplete.
func Of(violations []Violation, reason string) Result {
	switch {
	case len(violations) > 0:
		return Result{Violated, violations, reason}
	case reason != "":
		return Result{Inconclusive, nil, reason}
	}
	return Result{Verdict: Holds}
}
