package audit

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/audit/internal/probe"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

func TestEditedSchedulesCanAlwaysBeTaken(t *testing.T) {
	made, err := probe.Answer(t.Context(), probe.Request{Op: probe.Generate, Rules: probe.Preset(traces.Quorum), Runs: 40})
	require.NoError(t, err)
	var edited []probe.Schedule
	for i, s := range made.Schedules {
		require.Equal(t, s, legal(s.Nodes, s.Steps), "a valid schedule is left as it is")
		s.Steps = s.Steps[:len(s.Steps)-1] // the heal, which needs a live majority
		edited = append(edited, legal(s.Nodes, slices.Concat(s.Steps[:len(s.Steps)/4], s.Steps[len(s.Steps)/2:])))
		edited = append(edited, retime([]probe.Schedule{s}, uint64(i), 2)...)
	}
	for _, s := range edited {
		_, err := lockstep.Run(t.Context(), &traces.Schedule{Rules: traces.Preset(traces.Quorum), Nodes: s.Nodes, Steps: s.Steps}, lockstep.Sides{}, nil)
		require.NoError(t, err)
	}
}

func TestRetimingCarriesTheStoredFindingsToOtherParameters(t *testing.T) {
	rules := probe.Preset(traces.Paper)
	ask := func(op probe.Op, schedules []probe.Schedule) *probe.Response {
		response, err := probe.Answer(t.Context(), probe.Request{Op: op, Rules: rules, Schedules: schedules})
		require.NoError(t, err)
		return response
	}
	stored := ask(probe.Describe, nil).Schedules
	s := subject{finds: map[traces.Invariant][]probe.Find{}}
	s.record(ask(probe.Replay, stored).Finds)
	for _, tuning := range []map[string]string{{"psi": "6", "epsilon": "0.04"}, {"psi": "12"}} {
		rules.Tuning = tuning
		for _, name := range []traces.Invariant{traces.LedgerChain, traces.Immutable, traces.AgreementOnChain} {
			breaksIn := func(schedules []probe.Schedule) bool {
				return slices.ContainsFunc(ask(probe.Replay, schedules).Finds, func(f probe.Find) bool { return f.Invariant == name })
			}
			require.False(t, breaksIn(s.witnesses(name)), "%s, %v", name, tuning)
			require.True(t, breaksIn(retime(s.witnesses(name), 1, retimings)), "%s, %v", name, tuning)
		}
	}
}
