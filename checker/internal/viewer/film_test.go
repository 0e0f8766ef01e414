package viewer

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/traces"
)

func filmOf(t *testing.T, text string) *pageData {
	s, err := traces.ReadSchedule("test", strings.NewReader("becp-schedule 1\n"+text))
	require.NoError(t, err)
	var film Film
	_, err = lockstep.Run(t.Context(), s, lockstep.Sides{}, film.WatchSchedule)
	require.NoError(t, err)
	return film.data(&Run{Rules: s.Rules, Members: s.Nodes})
}

func TestEachArrowStartsAtItsSend(t *testing.T) {
	d := filmOf(t, "rules quorum\nnodes 2\ntick 0 1\ntick 0 1\nduplicate 0 1\ndrop 0 1\ndeliver 0 1 2\ndeliver 1 0\ncrash 1\ndeliver 0 1")
	var causes, lanes []int
	for _, step := range d.Steps {
		causes, lanes = append(causes, step.Cause), append(lanes, step.Lane)
	}
	require.Equal(t, []int{-1, -1, -1, 0, 0, 4, -1, 1}, causes)
	require.Equal(t, []int{0, 0, 0, 1, 1, 0, 1, 1}, lanes)
}

func TestLongRunStartsFromTheStateItHadReached(t *testing.T) {
	d := filmOf(t, "rules quorum\nnodes 1\n"+strings.Repeat("propose 0\n", maxSteps+100))
	require.Len(t, d.Steps, maxSteps)
	require.Equal(t, uint64(100), d.Blocks[d.Lanes[0].State.Tip].Height)
	require.Equal(t, []string{"100 earlier steps are left out."}, d.Notes)
}

func TestFirstBreakAndItsCausesAreKept(t *testing.T) {
	const members = 3 * maxLanes
	var film Film
	quiet := func(steps int) {
		for range steps {
			film.add(frame{})
		}
	}
	quiet(2 * maxSteps)
	rules := traces.Preset(traces.Quorum)
	genesis := &traces.Block{}
	film.add(frame{node: members - 1, breaks: []invariant.Break{{Invariant: traces.Votes}}, transition: &traces.Transition{
		Input: traces.Input{Kind: traces.Receive, Message: &traces.Message{From: members - 2}}, After: traces.State{Tip: genesis, Pref: genesis},
	}})
	quiet(2 * maxSteps)
	film.add(frame{breaks: []invariant.Break{{Invariant: traces.Validity}}})

	d := film.data(&Run{Rules: rules, Members: members, Result: verdict.Of([]verdict.Violation{{Invariant: traces.Votes}, {Invariant: traces.Validity}}, "")})
	require.Equal(t, maxSteps-stepsAfterBreak-1, slices.IndexFunc(d.Steps, func(s stepData) bool { return s.Breaks != nil }))
	require.Len(t, d.Lanes, maxLanes)
	require.Equal(t, traces.NodeID(members-2), d.Lanes[maxLanes-2].Node)
	notes := strings.Join(d.Notes, " ")
	require.Contains(t, notes, "Later, validity broke")
	require.NotContains(t, notes, "votes")
}

func TestEveryInvariantIsExplained(t *testing.T) {
	for _, name := range append(traces.Invariants(), traces.Conformance) {
		require.NotEmpty(t, invariant.Demand(name), name)
	}
}

func TestPageReplacesOnlyPages(t *testing.T) {
	dir := t.TempDir()
	input, page := filepath.Join(dir, "node0.jsonl"), filepath.Join(dir, "new", "page")
	require.NoError(t, os.WriteFile(input, []byte("{}"), 0o644))
	_, err := NewFilm(input)
	require.ErrorContains(t, err, "is not an HTML page")
	for range 2 {
		film, err := NewFilm(page)
		require.NoError(t, err)
		require.NoError(t, film.Save(Run{}))
	}
}
