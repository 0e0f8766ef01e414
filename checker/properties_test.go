package checker

import (
	"encoding/json"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/shard"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func never(name traces.Invariant, happens func(*Step) bool) *Properties {
	return &Properties{Invariants: []Invariant{{name, func(s *Step) error {
		if happens(s) {
			return errors.New("it happened")
		}
		return nil
	}}}}
}

func confirms(s *Step) bool { return len(s.Output.Confirmed) > 0 }

func allConfirmed(s *Step) bool {
	for _, n := range s.Nodes {
		if len(n.Ledger) == 0 || n.Ledger[len(n.Ledger)-1].Hash != n.Tip.Hash {
			return false
		}
	}
	return len(s.Nodes) > 1
}

var smallBounds = ExploreBounds{Nodes: 2, Blocks: 1, Heights: 1, Rounds: 1, Ticks: 3}

// fourChecks runs each check under quorum, on runs in which every node confirms a block.
func fourChecks(t *testing.T, own *Properties) map[string]verdict.Result {
	quorum := traces.Preset(traces.Quorum)
	explored, err := Explore(t.Context(), ExploreOptions{Rules: quorum, Bounds: smallBounds, Out: t.TempDir(), Properties: own})
	require.NoError(t, err)
	s, err := traces.LoadSchedule("testdata/schedules/quorum-run.schedule")
	require.NoError(t, err)
	replayed, err := Replay(t.Context(), s, ReplayOptions{Properties: own})
	require.NoError(t, err)
	conformed, err := Conform(t.Context(), ConformOptions{Paths: []string{"../traces/golden/quorum"}, Properties: own})
	require.NoError(t, err)
	fuzzed := fuzz(t, FuzzOptions{Rules: quorum, Runs: 5, Nodes: 3, Properties: own})
	return map[string]verdict.Result{"explore": explored.Result, "replay": replayed.Result, "conform": conformed.Result, "fuzz": fuzzed.Result}
}

func TestEveryCheckJudgesOwnProperties(t *testing.T) {
	holds := never("other-state", func(s *Step) bool { return s.Nodes[s.Node].Pref != s.After.Pref || s.Rules.Base != traces.Quorum })
	holds.Sometimes = []Sometimes{{"all-confirmed", allConfirmed}}
	crashes := func(s *Step) bool { return confirms(s) && s.Nodes[99].Ticks > 0 }
	for name, c := range map[string]struct {
		own     *Properties
		verdict verdict.Verdict
		says    string
	}{
		"holds":            {holds, verdict.Holds, ""},
		"breaks":           {never("mine", allConfirmed), verdict.Violated, "it happened"},
		"never seen":       {&Properties{Sometimes: []Sometimes{{"seen", confirms}, {"mine", func(*Step) bool { return false }}}}, verdict.Inconclusive, "mine never happened"},
		"invariant panics": {never("mine", crashes), verdict.Violated, "the check itself panicked at properties_test.go:"},
		"sometimes panics": {&Properties{Sometimes: []Sometimes{{"mine", crashes}}}, verdict.Violated, "the check itself panicked"},
	} {
		for check, result := range fourChecks(t, c.own) {
			require.Equal(t, c.verdict, result.Verdict, "%s in %s: %v", name, check, result)
			if c.verdict != verdict.Violated {
				require.Equal(t, c.says, result.Reason)
				continue
			}
			require.Len(t, result.Violations, 1)
			v := result.Violations[0]
			require.EqualValues(t, "mine", v.Invariant)
			require.Contains(t, v.Detail, c.says)
			require.Contains(t, v.Story[len(v.Story)-1], "confirms", check)
		}
	}
}

// The usual search of quorum has no ticks, no tick counts, and no steps that change nothing.
func TestExploreHidesNoStepFromAnOwnInvariant(t *testing.T) {
	for want, happens := range map[int]func(*Step) bool{
		1: func(s *Step) bool { return s.Input.Kind == traces.Tick },
		2: func(s *Step) bool { return s.After.Pref.Time == 1 },
		3: func(s *Step) bool { return s.After.Ticks == 3 },
		4: func(s *Step) bool {
			m := s.Input.Message
			return m != nil && m.Kind == traces.Pull && len(m.Slots) == 0 && len(s.Before.Slots) == 1
		},
	} {
		options := ExploreOptions{Rules: traces.Preset(traces.Quorum), Bounds: smallBounds, Out: t.TempDir(), Properties: never("mine", happens)}
		report, err := Explore(t.Context(), options)
		require.NoError(t, err)
		require.Len(t, report.Violations, 1, report.Reason)
		require.Equal(t, want, report.Violations[0].Steps)

		options.Bounds.Ticks = 0
		_, err = Explore(t.Context(), options)
		require.ErrorContains(t, err, "Bounds.Ticks must be")
	}
}

func TestAnOwnFindingIsShrunkAndNoReplayPassesItSilently(t *testing.T) {
	own := never("mine", func(s *Step) bool { return s.After.Ticks == 3 })
	v := fuzz(t, FuzzOptions{Rules: traces.Preset(traces.Quorum), Runs: 5, Properties: own}).Violations[0]
	require.Equal(t, 3, v.Steps)
	s, err := traces.LoadSchedule(v.File)
	require.NoError(t, err)
	replay := func(options ReplayOptions) *ReplayReport {
		report, err := Replay(t.Context(), s, options)
		require.NoError(t, err)
		return report
	}
	again := replay(ReplayOptions{Properties: own})
	require.Equal(t, v.Story, again.Violations[0].Story)
	require.Empty(t, again.Violations[0].Replay)
	require.Contains(t, replay(ReplayOptions{}).Reason, "call checker.Replay with its Properties")
	require.Equal(t, verdict.Holds, replay(ReplayOptions{Mended: true}).Verdict)
	s.Steps = s.Steps[1:]
	require.Equal(t, verdict.Holds, replay(ReplayOptions{}).Verdict, "an edited schedule is no longer the finding")
}

func TestShardsWithOwnPropertiesMergeIntoTheWhole(t *testing.T) {
	broken := never("mine", allConfirmed)
	unseen := &Properties{Sometimes: []Sometimes{{"seen", confirms}, {"unseen", func(*Step) bool { return false }}}}
	for _, own := range []*Properties{broken, unseen} {
		options := FuzzOptions{Rules: traces.Preset(traces.Quorum), Runs: 6, Nodes: 3, Properties: own, Out: t.TempDir()}
		whole := fuzz(t, options)
		require.Equal(t, 2, whole.Version)
		parts := []*FuzzReport{{}, {}}
		for i, part := range parts {
			options.Shard = shard.Shard{Index: i, Count: 2}
			text, err := json.Marshal(fuzz(t, options))
			require.NoError(t, err)
			require.NoError(t, json.Unmarshal(text, part))
		}
		merged, err := MergeFuzz(parts, []string{"a", "b"}, options.Out)
		require.NoError(t, err)
		require.Equal(t, whole, merged)

		parts[1].Implementation = "another"
		_, err = MergeFuzz(parts, []string{"a", "b"}, options.Out)
		require.ErrorContains(t, err, "b: mismatched shard")
	}
}

func TestBadPropertiesAreRefused(t *testing.T) {
	for want, own := range map[string]*Properties{
		"must be 1 to 64":                      never("../up", confirms),
		`"agreement" is taken`:                 never(traces.AgreementOnChain, confirms),
		`"caught-up" is taken`:                 {Sometimes: []Sometimes{{"caught-up", confirms}}},
		`"twice" is taken`:                     {Sometimes: []Sometimes{{"twice", confirms}, {"twice", confirms}}},
		`"none" has no`:                        {Invariants: []Invariant{{Name: "none"}}},
		fmt.Sprint("limit of ", maxProperties): {Sometimes: make([]Sometimes, maxProperties+1)},
	} {
		_, err := Fuzz(t.Context(), FuzzOptions{Rules: traces.Preset(traces.Quorum), Runs: 1, Properties: own})
		require.ErrorContains(t, err, want)
	}
}
