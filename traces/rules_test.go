package traces_test

import (
	"bytes"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/internal/fuzztest"
	"github.com/becp/becp/traces"
)

func readRules(text string) (traces.Rules, error) {
	return traces.ReadRules("r", strings.NewReader(text))
}

func TestRulesVersion1ReadHoweverTheyAreSaved(t *testing.T) {
	want := traces.Preset(traces.Repaired)
	want.Psi, want.Epsilon, want.ParentHash = 3, 20_000_000, false
	want.Claims = []traces.Invariant{traces.PrefChain, traces.Immutable}
	text := sample(t, "v1.toml")
	forms := asPeopleSave(t, text)
	forms["as stored"], forms["written again"] = text, want.TOML()
	for name, form := range forms {
		got, err := readRules(form)
		require.NoError(t, err, name)
		require.Equal(t, want, got, name)
	}
	require.Equal(t, "repaired (claims [pref-chain immutable], psi 3, epsilon 0.02, parent-hash false)", want.String())
}

func TestQuorumFractionsAreExact(t *testing.T) {
	rules, err := readRules("base = 'quorum'\npropagation-quorum = 0.3\nagreement-quorum = 7e-1\n")
	require.NoError(t, err)
	require.Equal(t, []traces.Fraction{300_000_000, 700_000_000}, []traces.Fraction{rules.PropagationQuorum, rules.AgreementQuorum})
}

func TestRulesErrorsNameTheLineAndTheCause(t *testing.T) {
	const base = "base = \"repaired\"\n"
	for text, want := range map[string]string{
		"":                                    `r:1: no base is set`,
		"\nbase = 'qorum'":                    `r:2: unknown rule set "qorum" (did you mean "quorum"?)`,
		"base = repaired":                     `r:1: not valid TOML`,
		base + "parent_hash = false":          `r:2: unknown key "parent_hash" (did you mean "parent-hash"?)`,
		base + "psi = 2\nPSI = 3":             `r:3: psi is already set on line 2`,
		base + "psi = 2.5":                    `r:2: psi: "2.5" is not a positive whole number`,
		base + "psi = 10001":                  `r:2: psi must be from 1 to the limit of 10000`,
		base + "unit = 0":                     `r:2: unit must be from 1`,
		base + "epsilon = 1":                  `r:2: epsilon must be less than 1`,
		base + "epsilon = nan":                `r:2: epsilon: "nan" is not a fraction`,
		base + "epsilon = 0.1234567891":       `r:2: epsilon: "0.1234567891" has more than the limit of 9 decimal places`,
		base + "epsilon = 0,05":               `r:2: not valid TOML`,
		base + "in-order = 1":                 `r:2: in-order: "1" is neither true nor false`,
		base + "claims = ['agrement']":        `r:2: claims: unknown invariant "agrement" (did you mean "agreement"?)`,
		base + "agreement-quorum = 0.3":       `r:2: agreement-quorum does not apply to the repaired rules`,
		base + "[rules]\npsi = 1":             `r:2: a rules file has no tables`,
		base + "version = 3":                  `r:2: rules version "3" is not supported`,
		"base = 'quorum'\ncatch-up = false":   `r:2: catch-up does not apply to the quorum rules`,
		base + strings.Repeat("#", 1<<20):     `r: the file is larger than the size limit`,
		base + strings.Repeat("x=[", 100_000): `r:2: `,
	} {
		_, err := readRules(text)
		require.ErrorContains(t, err, want)
	}
}

func TestLoadRulesTakesANameInAnyCaseAndListsThemOtherwise(t *testing.T) {
	rules, err := traces.LoadRules("Quorum")
	require.NoError(t, err)
	require.Equal(t, traces.Preset(traces.Quorum), rules)
	_, err = traces.LoadRules("raft")
	require.ErrorContains(t, err, "paper, repaired, quorum, or the path of a rules file")
}

func FuzzReadRules(f *testing.F) {
	fuzztest.Prepare(f)
	f.Add([]byte(sample(f, "v1.toml")))
	f.Add([]byte("base='quorum'\nclaims=[]\nagreement-quorum=0.3\nunit=0x10"))
	f.Fuzz(func(t *testing.T, data []byte) {
		rules, err := traces.ReadRules("r", bytes.NewReader(data))
		if err != nil {
			require.Regexp(t, `^r:\d+: `, err.Error())
			return
		}
		again, err := readRules(rules.TOML())
		require.NoError(t, err)
		require.Equal(t, rules, again)
	})
}

// Nodes compare the names of their rules, so these must stay as the first release spelled them.
func TestReleasedClaimsKeepTheirMeaningAndTheirName(t *testing.T) {
	const eight = "pref-chain ledger-chain immutable agreement validity mass votes progress"
	listed := "claims = ['" + strings.ReplaceAll(eight, " ", "','") + "']"
	for text, want := range map[string]struct {
		name    string
		refines bool
	}{
		"base = 'quorum'":                          {"quorum", true},
		"base = 'quorum'\n" + listed:               {"quorum", false},
		"base = 'quorum'\nclaims = ['votes']":      {"quorum (claims [votes])", false},
		"base = 'quorum'\nclaims = ['refinement']": {"quorum (claims [refinement])", true},
		"base = 'repaired'\n" + listed:             {"repaired (claims [" + eight + "])", false},
	} {
		rules, err := readRules(text)
		require.NoError(t, err)
		require.Equal(t, want.name, rules.String())
		require.Equal(t, want.refines, rules.Claimed(traces.Refinement), text)
		again, err := readRules(rules.TOML())
		require.NoError(t, err)
		require.Equal(t, rules, again)
	}
	all := traces.Preset(traces.Repaired)
	all.Claims = traces.Invariants()
	require.Equal(t, "repaired (claims ["+eight+"])", all.String())
	quorum := traces.Preset(traces.Quorum)
	require.Equal(t, "version = 1\nbase = \"quorum\"\n", quorum.TOML())
}
