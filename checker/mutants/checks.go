package main

import (
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"github.com/becp/becp/checker/mutants/internal/detect"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

// check is one way to notice a fault.
type check struct {
	name    string
	folder  string   // of a detector, which takes the name as its argument, or of a package with tests
	tests   bool     // the folder's tests are the check
	only    string   // a pattern, if not all of its tests are
	blind   bool     // it is tried on the blind mutants, and no other check is
	watches []string // it is tried on the mutants that edit a path with one of these prefixes
}

const (
	protocolDetector  = "checker/mutants/internal/detect/protocol"
	wholeNodeDetector = "checker/mutants/internal/detect/wholenode"
)

// ladder has the checks in the order in which they are tried: first those that know of no fault
// in particular, then the schedules and tests that somebody wrote with one in mind.
var ladder = []check{
	{name: "check", folder: protocolDetector, blind: true, watches: []string{"model/"}},
	{name: "fuzz", folder: protocolDetector, watches: []string{"impl/core/", "model/"}},
	{name: "explore", folder: protocolDetector, watches: []string{"model/"}},
	{name: "induction", folder: protocolDetector, watches: []string{"impl/core/", "model/"}},
	{name: "stored", folder: protocolDetector, watches: []string{"impl/core/", "model/"}},
	{name: "spec-BECP", folder: protocolDetector, watches: []string{"spec/BECP.tla"}},
	{name: "spec-BECPQuorum", folder: protocolDetector, watches: []string{"spec/BECPQuorum.tla"}},
	{name: "nodesim", folder: wholeNodeDetector, watches: []string{"impl/node/", "impl/internal/"}},
	testsOf("impl/core"), testsOf("model"), testsOf("impl/node"), testsOf("impl/internal/ledger"), testsOf("impl/store"),
	testsOf("impl/internal/api"), testsOf("impl/internal/transport"), testsOf("checker/internal/invariant"),
	{
		name: "go test ./checker/internal/spec/speccheck", folder: "checker/internal/spec/speccheck", watches: []string{"spec/"},
		tests: true, only: "TestWithTlaChecker/invariants_can_fail",
	},
}

func testsOf(folder string) check {
	return check{name: "go test ./" + folder, folder: folder, tests: true, watches: []string{folder + "/"}}
}

// checksFor leaves out tests where only an invariant may catch the fault, and all else where a test must.
func checksFor(m *mutant, ladder []check) (checks []check) {
	for _, c := range ladder {
		barred := c.tests && m.area() == both || !c.tests && m.area() == testsOnly
		if m.touches(c.watches...) && c.blind == (m.area() == blind) && !barred {
			checks = append(checks, c)
		}
	}
	return checks
}

func (c *check) buildArgs() []string {
	if c.tests {
		return []string{"test", "-c", "-tags=full", "-vet=off"}
	}
	return []string{"build"}
}

func (c *check) runArgs() []string {
	if c.tests {
		return []string{"-test.failfast", "-test.v", "-test.run=" + c.only}
	}
	return []string{c.name}
}

var testEnded = regexp.MustCompile(`(?m)^--- (PASS|FAIL): (\w+)`)

// read makes a finding of what a check printed and how it ended.
// Only a violation or a failed test is a catch; a crash is not.
func (c *check) read(output []byte, failure error) detect.Finding {
	if c.tests {
		ended := testEnded.FindAllStringSubmatch(string(output), -1)
		for _, test := range ended {
			if test[1] == "FAIL" {
				return detect.Finding{Verdict: verdict.Violated, Broke: traces.Invariant(test[2])}
			}
		}
		if failure == nil && len(ended) > 0 {
			return detect.Held("tests passed: %d", len(ended))
		}
	} else if finding := (detect.Finding{}); failure == nil && json.Unmarshal(output, &finding) == nil && finding.Verdict != "" {
		return finding
	}
	if failure != nil {
		return inconclusive("%v: %s", failure, firstLines(output))
	}
	return inconclusive("it reported nothing: %s", firstLines(output))
}

func inconclusive(format string, args ...any) detect.Finding {
	return detect.Finding{Verdict: verdict.Inconclusive, Detail: fmt.Sprintf(format, args...)}
}

func firstLines(output []byte) string {
	const most = 12
	lines := strings.Split(strings.TrimSpace(string(output)), "\n")
	return strings.Join(lines[:min(len(lines), most)], "\n")
}
