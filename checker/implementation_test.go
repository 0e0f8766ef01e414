//go:build unix

package checker

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

type machineFunc func(traces.Input) (traces.State, traces.Output, error)

func (f machineFunc) Step(in traces.Input) (traces.State, traces.Output, error) { return f(in) }

// sabotaged is the model, with something done before each step.
func sabotaged(before func(in traces.Input) error) *Implementation {
	return &Implementation{New: func(rules traces.Rules, members int, id traces.NodeID) Machine {
		inner := fault((*faulty).correct).machine(model.Node{Rules: rules, Members: members, ID: id})
		return machineFunc(func(in traces.Input) (traces.State, traces.Output, error) {
			if err := before(in); err != nil {
				return traces.State{}, traces.Output{}, err
			}
			return inner.Step(in)
		})
	}}
}

func fuzzImpl(t *testing.T, impl *Implementation) *FuzzReport {
	return fuzz(t, FuzzOptions{Rules: traces.Preset(traces.Quorum), Runs: 20, Nodes: 3, Workers: 2, Impl: impl})
}

func TestAFaultyGoMachineBreaksConformance(t *testing.T) {
	var steps atomic.Int64
	for want, before := range map[string]func(in traces.Input) error{
		"the implementation failed: no disk":                    func(traces.Input) error { return errors.New("no disk") },
		"the implementation panicked at implementation_test.go": func(in traces.Input) error { return fmt.Errorf("%v", in.Message.Slots[99]) },
		"left the model: state.pref": func(in traces.Input) error {
			if in.Message != nil && len(in.Message.Slots) > 0 {
				clear(in.Message.Slots[0].Voters) // which must not reach the model's copy
				in.Message.Slots = nil
			}
			return nil
		},
		"a replay did not show this again": func(traces.Input) error {
			if steps.Add(1) == 30 {
				return errors.New("by chance")
			}
			return nil
		},
	} {
		report := fuzzImpl(t, sabotaged(before))
		require.Len(t, report.Violations, 1)
		require.Equal(t, traces.Conformance, report.Violations[0].Invariant)
		require.Contains(t, report.Violations[0].Detail, want)
		require.FileExists(t, report.Violations[0].File)
		require.Less(t, report.Schedules, 20)
	}
}

func TestAnImplementationIsAskedOnlyForWhatItHas(t *testing.T) {
	plain := sabotaged(func(in traces.Input) error {
		if in.Kind > traces.Restart || in.Change.Kind != traces.NoChange {
			return errors.New("not implemented")
		}
		return nil
	})
	options := FuzzOptions{Rules: traces.Preset(traces.Quorum), Runs: 60, Nodes: 3, Impl: plain}
	require.Equal(t, verdict.Holds, fuzz(t, options).Verdict)
	for _, f := range []Feature{FeatureChanges, FeatureAbstain} {
		plain.Features = []Feature{f}
		report := fuzz(t, options)
		require.Equal(t, verdict.Violated, report.Verdict, f)
		require.NotContains(t, report.LeftOut, f)
	}

	plain.Features, options.Rules.FreshPull = nil, true
	_, err := Fuzz(t.Context(), options)
	require.ErrorContains(t, err, `need the feature "fresh-pull"`)
	s := &traces.Schedule{Rules: traces.Preset(traces.Quorum), Nodes: 1, Steps: []traces.Step{{Kind: traces.StepAbstain}}}
	_, err = Replay(t.Context(), s, ReplayOptions{Impl: plain})
	require.ErrorContains(t, err, `need the feature "abstain"`)
}

const greet = `echo '{"becp-impl":1,"rules":["quorum"]}'; `

func TestAProcessThatDoesNotGreetChecksNothing(t *testing.T) {
	for command, want := range map[string]string{
		"echo no such file >&2; exit 7": "ended with exit status 7; its standard error ends:\n     | no such file",
		"yes":                           `printed "y"; its first line must be`,
		"cat /dev/zero":                 "a line longer than the limit",
		`echo '{"becp-impl":2,"rules":["quorum"]}'`: "named version 2",
	} {
		report := fuzzImpl(t, &Implementation{Command: command, Timeout: time.Minute})
		require.Equal(t, verdict.Inconclusive, report.Verdict)
		require.Contains(t, report.Reason, want)
	}
	for command, want := range map[string]string{
		`echo '{"becp-impl":1,"rules":["paper"]}'`:                        "and not quorum",
		`echo '{"becp-impl":1,"rules":["quorum"],"features":["change"]}'`: `unknown feature "change"`,
	} {
		_, err := Fuzz(t.Context(), FuzzOptions{Rules: traces.Preset(traces.Quorum), Runs: 1, Impl: &Implementation{Command: command}})
		require.ErrorContains(t, err, want)
	}
}

func TestAProcessThatDiesOrPrintsRubbishIsAViolation(t *testing.T) {
	for answer, want := range map[string]string{
		"kill -9 $$":            "ended with signal: killed",
		"sleep 600 & exit 3":    "ended with exit status 3",
		"echo debugging; cat":   `printed "debugging"`,
		`echo '{"seq":1}'; cat`: `an answer needs "state"`,
		`echo '{"seq":2,"state":{"ticks":0,"tip":0,"pref":0}}'; cat`: "its seq is 2",
	} {
		report := fuzzImpl(t, &Implementation{Command: greet + "read header || exit; " + answer, Timeout: time.Minute})
		require.Len(t, report.Violations, 1)
		require.Contains(t, report.Violations[0].Detail, want)
		require.Equal(t, 1, report.Violations[0].Steps)
		require.Contains(t, report.Violations[0].Replay, " --impl 'echo ")
	}
}

// leavesNothing runs a check with a command whose every process holds a pipe open. The pipe ends only when all are gone.
func leavesNothing(t *testing.T, check func(command string, started <-chan struct{})) {
	path := filepath.Join(t.TempDir(), "pipe")
	require.NoError(t, syscall.Mkfifo(path, 0o600))
	writer, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	reader, err := os.Open(path)
	require.NoError(t, err)
	defer reader.Close()
	started, ended := make(chan struct{}), make(chan error)
	go func() {
		_, _ = reader.Read(make([]byte, 1))
		close(started)
		_, err := io.ReadAll(reader)
		ended <- err
	}()
	check(fmt.Sprintf("exec 3>'%s'; sleep 600 & %s read header || exit; echo >&3; sleep 600", path, greet), started)
	require.NoError(t, writer.Close())
	select {
	case err := <-ended:
		require.NoError(t, err)
	case <-time.After(time.Minute):
		t.Fatal("a process is still running")
	}
}

func TestAHangIsAViolationEvenPastTheTimeLimit(t *testing.T) {
	leavesNothing(t, func(command string, _ <-chan struct{}) {
		options := FuzzOptions{Rules: traces.Preset(traces.Quorum), Time: 100 * time.Millisecond, Workers: 1, Nodes: 1, Impl: &Implementation{Command: command}}
		var report *FuzzReport
		// A slow machine may miss the greeting or start no run, which is inconclusive and says nothing of hangs.
		for report == nil || report.Verdict == verdict.Inconclusive && options.Time < time.Minute {
			options.Time, options.Impl.Timeout = 2*options.Time, 3*options.Time
			report = fuzz(t, options)
		}
		require.Equal(t, verdict.Violated, report.Verdict)
		require.Contains(t, report.Violations[0].Detail, "printed no whole line within the time limit")
	})
}

func TestAnInterruptEndsAHungProcessAndBlamesItForNothing(t *testing.T) {
	leavesNothing(t, func(command string, started <-chan struct{}) {
		ctx, cancel := context.WithCancel(t.Context())
		go func() { <-started; cancel() }()
		report, err := Fuzz(ctx, FuzzOptions{Rules: traces.Preset(traces.Quorum), Runs: 5, Impl: &Implementation{Command: command, Timeout: time.Hour}})
		require.NoError(t, err)
		require.Equal(t, verdict.Result{Verdict: verdict.Inconclusive, Reason: "interrupted after 0 schedules"}, report.Result)
	})
}
