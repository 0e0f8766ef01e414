package checker

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func replay(t *testing.T, s *traces.Schedule, rules traces.Base) (report *ReplayReport, broken []traces.Invariant) {
	report, err := Replay(t.Context(), s, ReplayOptions{Rules: string(rules)})
	require.NoError(t, err)
	for _, v := range report.Violations {
		broken = append(broken, v.Invariant)
	}
	return report, broken
}

func TestSchedulesGiveTheResultsBesideThem(t *testing.T) {
	files, err := filepath.Glob("testdata/schedules/*.schedule")
	require.NoError(t, err)
	require.NotEmpty(t, files)
	for _, file := range files {
		var want struct {
			Ledgers  [][]LedgerBlock
			Violated []traces.Invariant
		}
		text, err := os.ReadFile(strings.TrimSuffix(file, ".schedule") + ".want.json")
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(text, &want))
		s, err := traces.LoadSchedule(file)
		require.NoError(t, err)

		report, broken := replay(t, s, "")
		require.Equal(t, want.Ledgers, report.Ledgers, file)
		require.ElementsMatch(t, want.Violated, broken, file)
	}
}

func TestEachFindingIsStoredAndMinimal(t *testing.T) {
	for base, names := range findings {
		for _, name := range names {
			s, err := traces.LoadSchedule("../traces/counterexamples/" + string(base) + "-" + string(name) + ".schedule")
			require.NoError(t, err)
			require.Equal(t, traces.Preset(base), s.Rules, "at the paper's own parameters")
			requireMinimal(t, s, name)
			report, _ := replay(t, s, "")
			require.Empty(t, report.Violations[len(report.Violations)-1].Needs)
		}
	}
}

func TestNoStoredScheduleBreaksAClaim(t *testing.T) {
	stored, err := traces.Counterexamples()
	require.NoError(t, err)
	for _, s := range stored {
		for _, base := range traces.Bases() {
			_, broken := replay(t, s, base)
			require.Subset(t, findings[base], broken, "%s under %s", s.Name, base)
		}
	}
}

func TestTheLivelockRaisesRoundsAndYetEndsOnceCyclesAreFair(t *testing.T) {
	s, err := traces.LoadSchedule("../traces/counterexamples/quorum-livelock.schedule")
	require.NoError(t, err)
	report, _ := replay(t, s, "")
	require.Equal(t, [][]LedgerBlock{{}, {}, {}}, report.Ledgers)
	require.Greater(t, strings.Count(strings.Join(report.Story, "\n"), "raises the round"), 10)

	s.Steps = append(s.Steps, traces.Step{Kind: traces.StepHeal})
	report, _ = replay(t, s, "")
	require.Equal(t, verdict.Holds, report.Verdict)
	require.Len(t, report.Ledgers[2], 2)
}

func TestAStepThatCannotBeTakenNamesItsLine(t *testing.T) {
	for steps, want := range map[string]string{
		"deliver 0 1":              `s:4: step 1, "deliver 0 1", cannot be taken: no message is at position 1`,
		"tick 0 1\ndrop 0 1 2":     `s:5: step 2, "drop 0 1 2", cannot be taken: no message is at position 2`,
		"crash 1\ntick 1 0":        `s:5: step 2, "tick 1 0", cannot be taken: node 1 has crashed`,
		"crash 1\ncrash 1":         `node 1 has crashed`,
		"restart 2":                `node 2 is running`,
		"crash 0\ncrash 1\nheal 1": `only 1 of 3 nodes are running`,
		// The push is lost, so no pull answers it.
		"tick 0 1\ncrash 1\ndeliver 0 1\nrestart 1\ndeliver 1 0": `s:8: `,
	} {
		s, err := traces.ReadSchedule("s", strings.NewReader("becp-schedule 1\nrules quorum\nnodes 3\n"+steps))
		require.NoError(t, err)
		_, err = Replay(t.Context(), s, ReplayOptions{})
		require.ErrorContains(t, err, want)
	}
}

func TestAnEmptyScheduleIsNoPass(t *testing.T) {
	report, _ := replay(t, &traces.Schedule{Rules: traces.Preset(traces.Quorum), Nodes: 3}, "")
	require.Equal(t, verdict.Inconclusive, report.Verdict)
}

func TestOnlyTheTwoNodeDisagreementDependsOnRounding(t *testing.T) {
	stored, err := traces.Counterexamples()
	require.NoError(t, err)
	for _, s := range stored {
		_, want := replay(t, s, "")
		s.Rules.Unit = traces.MaxUnit
		if s.Name == "repaired-agreement-two-nodes.schedule" {
			require.Equal(t, []traces.Invariant{traces.AgreementOnChain}, want)
			want = nil
		}
		_, broken := replay(t, s, "")
		require.Equal(t, want, broken, s.Name)
	}
}

func TestARuleSetsNameKeepsTheSchedulesParameters(t *testing.T) {
	paper, err := traces.LoadSchedule("testdata/schedules/paper-run.schedule")
	require.NoError(t, err)
	repaired, err := traces.LoadSchedule("testdata/schedules/repaired-run.schedule")
	require.NoError(t, err)
	got, _ := replay(t, paper, traces.Repaired)
	want, _ := replay(t, repaired, "")
	require.Equal(t, "repaired (psi 1)", got.Rules)
	require.Equal(t, want.Ledgers, got.Ledgers)
}
