package tla

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/becp/becp/internal/fuzztest"
)

const sampleConfig = `\* expect: holds
SPECIFICATION Spec (* a (* nested *)
comment *) CHECK_DEADLOCK FALSE
CONSTANTS N = 3	Set={1, 0,1}
CONSTANT Flag = TRUE \* yes
INVARIANTS A
  B
PROPERTY C
`

func TestReadConfigAsPeopleSaveIt(t *testing.T) {
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(sampleConfig)
	require.NoError(t, err)
	for _, text := range []string{sampleConfig, "\ufeff" + sampleConfig, strings.ReplaceAll(sampleConfig, "\n", "\r\n"), utf16} {
		c, err := ReadConfig("a.cfg", strings.NewReader(text))
		require.NoError(t, err)
		assert.Equal(t, &Config{
			Name: "a.cfg", Text: sampleConfig, Specification: Word{"Spec", 2},
			Constants:  []Constant{{Word{"N", 4}, Int(3)}, {Word{"Set", 4}, Set(Int(0), Int(1))}, {Word{"Flag", 5}, Bool(true)}},
			Invariants: []Word{{"A", 6}, {"B", 7}}, Properties: []Word{{"C", 8}},
			Comments: []Word{{"expect: holds", 1}, {"yes", 5}},
		}, c)
	}
}

func TestReadConfigNamesTheLineAndTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"":                                    `a.cfg:1: no behaviour is named`,
		"# note":                              `a.cfg:1: found "#" where a keyword should be; in a TLC configuration a comment starts with \*`,
		"INIT Init":                           `a.cfg:1: no behaviour is named`,
		"INIT I NEXT N\nSPECIFICATION S":      `a.cfg:2: give either`,
		"INIT I\nINIT J":                      `a.cfg:2: INIT is already set on line 1`,
		"SPECIFICATION\nCONSTANTS":            `a.cfg:2: found "CONSTANTS" where the name of a formula should be`,
		"\nconstants N = 3":                   `a.cfg:2: unknown keyword "constants" (did you mean "CONSTANTS"?)`,
		"CONSTANT N = 3\nINVARIENT\nA":        `a.cfg:2: "INVARIENT" is neither a keyword nor followed by "="`,
		"\n\nSYMMETRY Perms":                  `a.cfg:3: SYMMETRY is not supported`,
		"CHECK_DEADLOCK TRUE":                 `a.cfg:1: CHECK_DEADLOCK must be FALSE`,
		"CONSTANT N <- Three":                 `a.cfg:1: replacing "N" by a definition is not supported`,
		"CONSTANT N = true":                   `a.cfg:1: found "true" where a number, TRUE, FALSE or a set should be`,
		"CONSTANT N =":                        `a.cfg:1: the text ends where a number`,
		"CONSTANT N = 0.05":                   `a.cfg:1: "N" must be one whole number`,
		"CONSTANT N = 0..2":                   `a.cfg:1: "N" must be one whole number`,
		"CONSTANT N = 4294967296":             `a.cfg:1: "4294967296" is above TLC's limit`,
		"CONSTANT N = {1 2}":                  `a.cfg:1: found "2" where "," or "}" should be`,
		"CONSTANT N = \"open\n":               `a.cfg:1: a string must end on its line`,
		"INVARIANTS A, B":                     `a.cfg:1: TLC separates names with spaces`,
		"INIT I\n(* open\n\n":                 `a.cfg:2: the comment that opens here is never closed`,
		"CONSTANT N = " + nested:              `a.cfg:1: values are nested deeper than the limit of 64`,
		strings.Repeat(" ", maxConfigBytes+1): `a.cfg: the file is larger than the size limit`,
	} {
		_, err := ReadConfig("a.cfg", strings.NewReader(text))
		assert.ErrorContains(t, err, want, "%.40s", text)
	}
}

var nested = strings.Repeat("{", 10_000)

func FuzzReadConfig(f *testing.F) {
	fuzztest.Prepare(f)
	f.Add(sampleConfig)
	f.Add(`CONSTANT N = ([a |-> <<"b", -1>>] :> {} @@ 2 :> TRUE)`)
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := ReadConfig("a.cfg", strings.NewReader(text)); err != nil {
			require.True(t, strings.HasPrefix(err.Error(), "a.cfg:"), err)
		}
	})
}
