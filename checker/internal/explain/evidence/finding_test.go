package evidence

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

func TestAReplayThatMissesItsFindingSaysWhy(t *testing.T) {
	harmless := &traces.Schedule{Comment: "Mine.", Rules: traces.Preset(traces.Quorum), Nodes: 1, Steps: []traces.Step{{Kind: traces.StepPropose}}}
	missed := func(text string) string {
		s, err := traces.ReadSchedule("s", strings.NewReader(text))
		require.NoError(t, err)
		world, err := lockstep.Run(t.Context(), s, lockstep.Sides{}, nil)
		require.NoError(t, err)
		return Missed(s, world, lockstep.Sides{}).String()
	}
	require.Empty(t, missed(harmless.String()))
	for judge, want := range map[Judge]string{ByLockstep: "--mended", BySpec: "becp spec", ByImpl: "--impl", ByOwn: "Properties"} {
		require.Contains(t, missed(Record(harmless, "x", judge).String()), want)
	}
	text := Record(Record(harmless, "x", BySpec), traces.Votes, ByLockstep).String()
	require.Contains(t, text, "# Mine.\n")
	require.NotContains(t, missed(text), "older")
	require.Regexp(t, `break of "votes".* older than your edits`, missed(strings.ReplaceAll(text, build(), "another")))
	require.Contains(t, missed(strings.ToUpper(strings.ReplaceAll(text, "\n", "\r\n"))), "--mended")
	require.Contains(t, missed(strings.Replace(text, "\nrules", "\x00\nrules", 1)), "--mended")
	require.Empty(t, missed(text+"tick 0\n"))
}
