package speccheck

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/spec"
	"github.com/becp/becp/traces"
)

func load(t *testing.T, name string) *Setup {
	t.Helper()
	s, err := Load(name, "")
	require.NoError(t, err)
	return s
}

// edited loads a configuration with pairs of old and new text replaced.
func edited(t *testing.T, name string, changes ...string) (*Setup, error) {
	t.Helper()
	text, err := fs.ReadFile(spec.Files, "configs/"+name+".cfg")
	require.NoError(t, err)
	path := filepath.Join(t.TempDir(), "my.cfg")
	require.NoError(t, os.WriteFile(path, []byte(replaced(t, string(text), changes...)), 0o600))
	return Load(path, "")
}

func replaced(t *testing.T, text string, changes ...string) string {
	t.Helper()
	for i := 0; i < len(changes); i += 2 {
		require.Contains(t, text, changes[i])
		text = strings.Replace(text, changes[i], changes[i+1], 1)
	}
	return text
}

func TestAConfigurationIsAProblemForTheExplorer(t *testing.T) {
	s := load(t, "spec/configs/paper-breaks-immutable.cfg")
	assert.Equal(t, "BECP", s.Module)
	assert.Equal(t, "paper (psi 1, epsilon 0.5, unit 64)", s.Rules.String())
	assert.Equal(t, explore.Bounds{Nodes: 3, Proposers: []traces.NodeID{1, 2}, Blocks: 3, Heights: 2, Ticks: 3, InFlight: 2}, s.Bounds)
	assert.Equal(t, "Immutable", s.Expect)
	assert.Equal(t, []traces.Invariant{traces.Immutable}, s.Invariants)

	assert.Equal(t, "quorum (agreement-quorum 0.3)", load(t, "quorum-too-small").Rules.String())
	assert.Equal(t, []string{"AppendOnlyLog"}, load(t, "quorum-two-heights").SpecOnly)
}

func TestEveryConfigurationStatesItsOutcome(t *testing.T) {
	require.NotEmpty(t, Names())
	for _, name := range Names() {
		assert.Contains(t, load(t, name).Config.Text, `\* expect: `, name)
	}
}

func TestBadConfigurationsNameTheLineAndTheCause(t *testing.T) {
	for _, c := range [][3]string{
		{"MaxRound = 1", "MaxRounds = 1", `my.cfg:14: unknown constant "MaxRounds" (did you mean "MaxRound"?)`},
		{"MaxRound = 1", "", "my.cfg:1: BECPQuorum.tla also needs a value for MaxRound"},
		{"MaxRound = 1", "N = 2", "my.cfg:14: N is already set on line 8"},
		{"N = 2", "N = 200", "my.cfg:8: N must be a whole number from 2 to the limit of 8, not 200"},
		{"AgreementQuorum = 50", "AgreementQuorum = 100", "my.cfg:10: AgreementQuorum must be a whole number from 0 to the limit of 99"},
		{"Lossy = FALSE", "Lossy = 0", "my.cfg:17: Lossy must be TRUE or FALSE, not 0"},
		{"{0, 1}", "1", "my.cfg:11: Proposers must be a set of nodes"},
		{"{0, 1}", "{2}", "my.cfg:11: proposers must be from 0 to the limit of 1, not 2"},
		{"Votes", "Mass", `my.cfg:21: unknown invariant "Mass"`},
		{"SPECIFICATION Spec", "SPECIFICATION Init", `my.cfg:4: unknown specification "Init"`},
		{"expect: holds", "expect: passes", `my.cfg:2: write "expect: holds"`},
		{"expect: holds", "Expect: Violates Progress", `my.cfg:2: "Progress" is expected to break, but no INVARIANT or PROPERTY lists it`},
	} {
		_, err := edited(t, "quorum-rivals", c[0], c[1])
		assert.ErrorContains(t, err, c[2])
	}
	_, err := Load("benc", "")
	assert.ErrorContains(t, err, `did you mean "bench"?`)
}
