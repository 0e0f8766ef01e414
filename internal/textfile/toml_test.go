package textfile

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func settingsOf(text string) (settings []Setting, err error) {
	for s, err := range TOML("f", []byte(text)) {
		if err != nil {
			return nil, err
		}
		settings = append(settings, s)
	}
	return settings, nil
}

func TestTOMLKeepsLinesAndSpellsValuesPlainly(t *testing.T) {
	got, err := settingsOf("# caf\xe9\nPath = ' Aé '\nlist = [\n'x',\n0x10]\n\n[[T]]\na.'b' = 0.000_5\nc = [[1]]\n")
	require.NoError(t, err)
	require.Equal(t, []Setting{
		{"path", "Aé", false, 2}, {"list", "[x 16]", false, 3}, {"t", "", true, 7}, {"a.b", "0.0005", false, 8}, {"c", "[[...]]", false, 9},
	}, got)
}

func TestTOMLNamesTheLineOfAMistake(t *testing.T) {
	for text, want := range map[string]string{
		"a = 1\n\nb = 'caf\xe9'":                 "f:3: the value is in an unknown encoding",
		"a = 1\n\nb = word":                      "f:3: not valid TOML",
		"a = 1\na = 2\n\nb = word":               "f:4: not valid TOML",
		strings.Repeat("a=1\n", 200_000) + "b =": "f:200001: not valid TOML",
	} {
		_, err := settingsOf(text)
		require.ErrorContains(t, err, want)
	}
}
