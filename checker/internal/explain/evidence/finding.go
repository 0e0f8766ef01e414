package evidence

// This file lets a saved schedule say what it broke, so that a replay which misses that is no silent pass.

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/becp/becp/checker/internal/gap"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// Judge names what it takes to see a finding.
type Judge string

// The judges.
const (
	ByLockstep Judge = "lockstep" // the model, the core and the protocol's invariants
	ByImpl     Judge = "impl"     // a user's implementation
	ByOwn      Judge = "own"      // a user's invariant
	BySpec     Judge = "spec"     // a TLA+ checker
)

// The record is a comment, so that every release reads the file.
const (
	recordPrefix = "becp-finding:"
	recordFormat = recordPrefix + " breaks %s judge %s build %s digest %8s"
)

// JudgeOf returns who saw an invariant break in a run. Foreign says that the implementation was a user's.
func JudgeOf(name traces.Invariant, foreign bool) Judge {
	switch {
	case name == traces.Conformance && foreign:
		return ByImpl
	case name == traces.Conformance, slices.Contains(traces.Invariants(), name):
		return ByLockstep
	}
	return ByOwn
}

// Record returns a copy of a schedule that says what it breaks, and which build saw that.
func Record(s *traces.Schedule, name traces.Invariant, judge Judge) *traces.Schedule {
	recorded := *s
	recorded.Comment = ""
	for line := range strings.Lines(s.Comment) {
		if !strings.HasPrefix(line, recordPrefix) {
			recorded.Comment += strings.TrimSpace(line) + "\n"
		}
	}
	recorded.Comment += fmt.Sprintf(recordFormat, strings.Join(strings.Fields(string(name)), "-"), judge, build(), digest(s))
	return &recorded
}

// digest covers the rules, the nodes and the steps. A record is void once any of them is edited.
func digest(s *traces.Schedule) string {
	bare := *s
	bare.Comment = ""
	sum := sha256.Sum256([]byte(bare.String()))
	return fmt.Sprintf("%x", sum[:4])
}

// build digests the running program, since a version says nothing of edits that are not committed.
var build = sync.OnceValue(func() string {
	path, _ := os.Executable() // Open fails too
	program, err := os.Open(path)
	if err != nil {
		return "unknown"
	}
	defer program.Close()
	sum := sha256.New()
	if _, err := io.Copy(sum, program); err != nil {
		return "unknown"
	}
	return fmt.Sprintf("%x", sum.Sum(nil)[:4])
})

// Missed says why a run of a schedule is no pass, if the schedule records a break that the run did not show.
func Missed(s *traces.Schedule, world *lockstep.World, sides lockstep.Sides) gap.Gap {
	for line := range strings.Lines(s.Comment) {
		var (
			name       traces.Invariant
			judge      Judge
			by, digits string
		)
		_, err := fmt.Sscanf(strings.ToLower(line), recordFormat, &name, &judge, &by, &digits)
		if err == nil && digits == digest(s) && !broke(world, name) {
			name = traces.Invariant(strings.Fields(line)[2]) // as the file spells it
			return gap.New(gap.Untested, "the file was saved as a break of %s, which this replay does not show: %s",
				textfile.Quote(string(name)), whyMissed(judge, by, sides))
		}
	}
	return gap.Gap{}
}

func broke(world *lockstep.World, name traces.Invariant) bool {
	return slices.ContainsFunc(world.Breaks, func(b lockstep.Break) bool { return strings.EqualFold(string(b.Invariant), string(name)) })
}

func whyMissed(judge Judge, by string, sides lockstep.Sides) string {
	const ifMended = "if the fault is mended, say so with --mended"
	switch {
	case judge == BySpec:
		return "only the TLA+ spec shows it, so run becp spec again"
	case judge == ByOwn && sides.Judge == nil:
		return "that is a Go program's own invariant, so call checker.Replay with its Properties"
	case judge == ByImpl && !sides.Foreign:
		return "it was found in another implementation, so name that with --impl, or pass it to checker.Replay"
	case judge != ByLockstep || by == build():
		return ifMended
	}
	return fmt.Sprintf("build %s found it, and this is build %s. If this binary is older than your edits, use go run ./cmd/becp replay; %s",
		textfile.Quote(by), textfile.Quote(build()), ifMended)
}
