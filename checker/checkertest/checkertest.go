// Package checkertest attacks your own invariants, or your own implementation, from a Go test.
//
//	var options = checker.FuzzOptions{Rules: traces.Preset(traces.Quorum), Properties: &mine}
//
//	func FuzzMine(f *testing.F) { checkertest.Fuzz(f, options) }
//	func TestMine(t *testing.T) { checkertest.Rapid(t, options) }
//
// A test fails if one of your invariants breaks, or one that the rules claim, or if the implementation
// leaves the model. The failure tells the story, and names the file of the shrunk schedule.
// It also fails if one of your "sometimes" properties does not happen in 2,000 seeded runs,
// or in the options' Runs. This package is apart from checker so that no program links package testing.
package checkertest

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/checker/internal/explain/evidence"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/internal/fuzztest"
)

const (
	seedInputs = 64
	longest    = 4096 // bytes of a seeded input
	// These are short because Go kills a fuzzing process whose input takes 10 s.
	shrinkTime    = 3 * time.Second
	workerTimeout = 2 * time.Second
)

// Fuzz makes f a native fuzz target, whose input makes the adversary's choices.
// Plain "go test" runs 64 seeded inputs, and "go test -fuzz" goes on from those, guided by coverage.
func Fuzz(f *testing.F, options checker.FuzzOptions) {
	f.Helper()
	fuzztest.Prepare(f)
	worker := flag.Lookup("test.fuzzworker").Value.String() == "true"
	if worker && options.Impl != nil {
		options.Impl = new(*options.Impl)
		options.Impl.Timeout = cmp.Or(options.Impl.Timeout, workerTimeout)
	}
	a := newAttacker(f, options)
	if !worker {
		a.requireSometimes(f)
	}
	f.Add([]byte{})
	for run := range seedInputs {
		f.Add(a.seeded(run))
	}
	toldBy := map[string]string{}
	f.Fuzz(func(t *testing.T, choices []byte) {
		switch failure := a.attack(choices); {
		case failure == "":
		case worker || toldBy[failure] == "": // of a worker's failures, Go shows only the last
			toldBy[failure] = t.Name()
			t.Fatal(failure)
		default:
			t.Fatal("fails as", toldBy[failure], "does")
		}
	})
}

// Rapid runs a property test with pgregory.net/rapid, whose flags, such as -rapid.checks and -rapid.seed, apply.
func Rapid(t *testing.T, options checker.FuzzOptions) {
	t.Helper()
	a := newAttacker(t, options)
	rapid.Check(t, func(t *rapid.T) {
		// Bytes that rapid drew one by one would be mostly small, and so make few kinds of choice.
		seed, cut := rapid.Uint64().Draw(t, "seed"), rapid.IntRange(0, longest).Draw(t, "bytes cut")
		if failure := a.attack(randomBytes(seed, 0, longest-cut)); failure != "" {
			t.Fatal(failure)
		}
	})
	a.requireSometimes(t)
}

// failer is the part of testing.TB that an attacker needs.
type failer interface {
	Helper()
	Cleanup(func())
	Fatal(args ...any)
}

type attacker struct {
	*checker.Fuzzer
	options checker.FuzzOptions
	// failures are by what broke. Both engines repeat a failing input many times, and one shrinking is enough.
	failures map[string]string
}

func newAttacker(t failer, options checker.FuzzOptions) *attacker {
	t.Helper()
	out, err := filepath.Abs(cmp.Or(options.Out, evidence.DefaultDir)) // a test runs in its package's folder, and the user may not
	if err != nil {
		t.Fatal(err)
	}
	options.Out, options.ClaimedOnly = out, true
	fuzzer, err := checker.NewFuzzer(context.Background(), options)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(fuzzer.Close)
	return &attacker{fuzzer, options, map[string]string{}}
}

func randomBytes(seed uint64, run, n int) []byte {
	random, data := rand.NewPCG(seed, uint64(run)), make([]byte, n)
	for i := range data {
		data[i] = byte(random.Uint64())
	}
	return data
}

func (a *attacker) seeded(run int) []byte { return randomBytes(a.options.Seed, run, longest>>(run%6)) }

// attack returns what to fail the test with, or "".
func (a *attacker) attack(choices []byte) string {
	broken := a.Attack(choices)
	if len(broken) == 0 {
		return ""
	}
	key := fmt.Sprint(broken)
	if a.failures[key] == "" {
		if report, err := a.report(); err != nil {
			a.failures[key] = fmt.Sprintf("%v broke, and the schedule could not be saved: %v", broken, err)
		} else {
			a.failures[key] = tell(report.Violations)
		}
	}
	return a.failures[key]
}

func (a *attacker) report() (*checker.FuzzReport, error) {
	ctx, cancel := context.WithTimeout(context.Background(), shrinkTime)
	defer cancel()
	return a.Report(ctx)
}

func tell(violations []verdict.Violation) string {
	var text strings.Builder
	for _, v := range violations {
		fmt.Fprintf(&text, "\n%s broke at step %d:\n", v.Invariant, v.Steps)
		for _, line := range v.Story {
			fmt.Fprintln(&text, " ", line)
		}
		fmt.Fprintf(&text, "  => %s\n  schedule: %s\n", v.Detail, v.File)
	}
	return text.String()
}

// requireSometimes has runs of its own, since a fuzzing process sees only some of the inputs.
func (a *attacker) requireSometimes(t failer) {
	t.Helper()
	if a.options.Properties == nil || len(a.options.Properties.Sometimes) == 0 {
		return
	}
	runs, reason := cmp.Or(a.options.Runs, 2000), ""
	for run := range runs {
		if failure := a.attack(a.seeded(run)); failure != "" {
			t.Fatal(failure)
		}
		report, err := a.report()
		if err != nil {
			t.Fatal(err)
		}
		if reason = report.Reason; reason == "" {
			return
		}
	}
	t.Fatal(fmt.Sprintf("inconclusive after %d schedules: %s", runs, reason))
}
