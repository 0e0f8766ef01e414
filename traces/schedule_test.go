package traces_test

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/becp/becp/internal/fuzztest"
	"github.com/becp/becp/traces"
)

func sample(t testing.TB, name string) string {
	text, err := os.ReadFile("testdata/" + name)
	require.NoError(t, err)
	return string(text)
}

// asPeopleSave returns a text in each of the forms that editors give it.
func asPeopleSave(t *testing.T, text string) map[string]string {
	forms := map[string]string{
		"crlf":             strings.ReplaceAll(text, "\n", "\r\n"),
		"cr":               strings.ReplaceAll(text, "\n", "\r"),
		"tabs":             strings.ReplaceAll(text, " ", "\t"),
		"no-break spaces":  strings.ReplaceAll(text, " ", "\u00a0"),
		"blank lines":      "\n" + strings.ReplaceAll(text, "\n", "  \n\n "),
		"no final newline": strings.TrimSpace(text),
		"upper case":       strings.ToUpper(text),
	}
	for name, enc := range map[string]encoding.Encoding{
		"utf-8 mark":     unicode.UTF8BOM,
		"utf-16le":       unicode.UTF16(unicode.LittleEndian, unicode.UseBOM),
		"utf-16be":       unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		"utf-16le, bare": unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		"utf-16be, bare": unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		"utf-32le":       utf32.UTF32(utf32.LittleEndian, utf32.UseBOM),
	} {
		encoded, err := enc.NewEncoder().String(forms["crlf"])
		require.NoError(t, err)
		forms[name] = encoded
	}
	return forms
}

func readSchedule(text string) (*traces.Schedule, error) {
	s, err := traces.ReadSchedule("s", strings.NewReader(text))
	if err == nil {
		s.Comment = ""
		for i := range s.Steps {
			s.Steps[i].Line = 0
		}
	}
	return s, err
}

func TestScheduleVersion1ReadsHoweverItIsSaved(t *testing.T) {
	rules := traces.Preset(traces.Repaired)
	rules.Psi, rules.Epsilon, rules.ParentHash = 3, 20_000_000, false
	rules.Claims = []traces.Invariant{traces.PrefChain, traces.Immutable}
	want := &traces.Schedule{Name: "s", Rules: rules, Nodes: 3, Steps: []traces.Step{
		{Kind: traces.StepPropose},
		{Kind: traces.StepTick, Peer: 1},
		{Kind: traces.StepDuplicate, Peer: 1},
		{Kind: traces.StepDeliver, Peer: 1, Index: 1},
		{Kind: traces.StepDrop, Node: 1},
		{Kind: traces.StepCrash, Node: 2},
		{Kind: traces.StepRestart, Node: 2},
		{Kind: traces.StepHeal, Seed: 7},
	}}
	text := sample(t, "v1.schedule")
	forms := asPeopleSave(t, text)
	forms["as stored"], forms["written again"] = text, want.String()
	for name, form := range forms {
		got, err := readSchedule(form)
		require.NoError(t, err, name)
		require.Equal(t, want, got, name)
	}
}

func TestALoneNodeTicksWithOrWithoutAPeer(t *testing.T) {
	s, err := readSchedule("becp-schedule 1\nrules paper\nnodes 1\ntick 0\ntick 0 0\n")
	require.NoError(t, err)
	tick := traces.Step{Kind: traces.StepTick, Peer: traces.NoNode}
	require.Equal(t, []traces.Step{tick, tick}, s.Steps)
}

func TestScheduleErrorsNameTheLineAndTheCause(t *testing.T) {
	const header = "becp-schedule 1\nrules paper\nnodes 3\n"
	for text, want := range map[string]string{
		"":                                      `s:1: not a schedule`,
		"rules paper\n":                         `s:1: not a schedule`,
		"becp-schedule 3\n":                     `s:1: schedule version "3" is not supported`,
		"becp-schedule 1\nnodes 3\npropose 0\n": `s:3: the rules are not set`,
		"becp-schedule 1\nrules paper\n":        `s:2: the number of nodes is not set`,
		"becp-schedule 1\nrules raft\nnodes 1":  `s:2: unknown rule set "raft"`,
		"becp-schedule 1\nnodes 1001":           `s:2: nodes must be a whole number from 1 to the limit of 1000`,
		header + "nodes 4":                      `s:4: nodes is already set`,
		header + "psi 1\npsi 2":                 `s:5: this is already set on line 4`,
		header + "psi":                          `s:4: psi needs a value`,
		header + "psi 0":                        `s:4: psi must be from 1`,
		header + "epsilon 0,05":                 `s:4: epsilon: "0,05" is not a fraction`,
		header + "propose 0\npsi 2":             `s:5: psi must be set before the first step`,
		header + "delivr 0 1":                   `s:4: unknown keyword "delivr" (did you mean "deliver"?)`,
		header + "propose":                      `s:4: write this step as "propose NODE"`,
		header + "tick 0":                       `s:4: write this step as "tick NODE PEER"`,
		header + "tick 0 3":                     `s:4: there is no node 3`,
		header + "tick 1 1":                     `s:4: node 1 sends nothing to itself`,
		header + "tick -1 1":                    `s:4: "-1" is not a whole number`,
		header + "deliver 0 1 0":                `s:4: position 0 is out of range`,
		header + strings.Repeat("#", 1<<16+1):   `s:4: the line is longer than the line length limit`,
	} {
		_, err := readSchedule(text)
		require.ErrorContains(t, err, want)
	}
}

func FuzzReadSchedule(f *testing.F) {
	fuzztest.Prepare(f)
	f.Add([]byte(sample(f, "v1.schedule")))
	f.Add([]byte("\xff\xfeb\x00"))
	f.Add([]byte("becp-schedule 1\nrules quorum\nnodes 1\nclaims []\nagreement-quorum .3\ntick 0\nheal\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		s, err := traces.ReadSchedule("s", bytes.NewReader(data))
		if err != nil {
			require.Regexp(t, `^s:\d+: `, err.Error())
			return
		}
		require.NoError(t, s.Rules.Validate())
		again, err := readSchedule(s.String())
		require.NoError(t, err)
		s.Comment = ""
		require.Equal(t, s.String(), again.String())
	})
}
