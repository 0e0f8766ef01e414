// Package detect is what the mutant runner and its two detectors share. A detector is
// a small program around the product's own checkers, built anew for each mutant.
package detect

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// Finding is the outcome of one check, which stops at the first claim that breaks.
type Finding struct {
	Verdict verdict.Verdict
	Broke   traces.Invariant // or the name of a test
	Effort  string           // how far the check went
	Detail  string           // what is wrong, or why the check is inconclusive
}

// Held is the finding of a check that ran to its bounds.
func Held(effort string, args ...any) Finding {
	return Finding{Verdict: verdict.Holds, Effort: fmt.Sprintf(effort, args...)}
}

// Broken is the finding of a check that met a violation.
func Broken(name traces.Invariant, detail, effort string, args ...any) Finding {
	return Finding{verdict.Violated, name, fmt.Sprintf(effort, args...), detail}
}

// Main runs the check that the program's argument names, and prints its finding as JSON.
// An error makes the finding inconclusive.
func Main(checks map[string]func() (Finding, error)) {
	check := checks[os.Args[len(os.Args)-1]]
	if check == nil {
		fmt.Fprintln(os.Stderr, `the argument must name a check; "make mutants" runs this program`)
		os.Exit(2)
	}
	finding, err := check()
	if err != nil {
		finding = Finding{Verdict: verdict.Inconclusive, Detail: err.Error()}
	}
	if json.NewEncoder(os.Stdout).Encode(finding) != nil {
		os.Exit(2)
	}
}
