//go:build tlc

package speccheck

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/spec/tla"
)

// Only TLC judges these properties, so only TLC can show that each can fail.
func TestEveryPropertyCanFail(t *testing.T) {
	tlc, err := tla.FindTLC()
	require.NoError(t, err)
	require.NotNil(t, tlc, "set TLA2TOOLS_JAR")
	for _, fault := range []struct{ property, config, old, new string }{
		{"ConfirmedStays", "repaired-pipeline", `AfterTick(s) ==
    LET sent == AfterSend([s EXCEPT `, `AfterTick(s) ==
    LET sent == AfterSend([s EXCEPT !.tip = Genesis, `},
		{"LedgersOnlyGrow", "quorum-pipeline", `Append(s.ledger, b)`, `<<b>> \o s.ledger`},
		{"VotesAreCast", "quorum-pipeline", `!.lock = old.round, !.voters = Self(n, s, old.block)`, `!.lock = old.round, !.voters = {0}`},
		{"AppendOnlyLog", "quorum-too-small", "", ""},
		{"Progress", "quorum-pipeline", "", ""}, // Spec has no fairness
	} {
		setup, err := edited(t, fault.config, "INVARIANT", "PROPERTY "+fault.property+"\n\\* ", "expect:", "")
		require.NoError(t, err)
		setup.Source = replaced(t, setup.Source, fault.old, fault.new)
		o, _, err := tlc.Check(t.Context(), setup.Job, 1, false)
		require.NoError(t, err, fault.property)
		assert.NotEmpty(t, o.Broken, fault.property)
	}
}
