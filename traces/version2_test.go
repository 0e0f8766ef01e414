package traces

import (
	"bytes"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func sampleFile(t *testing.T, name string) string {
	text, err := os.ReadFile("testdata/" + name)
	require.NoError(t, err)
	return string(text)
}

func TestRulesVersion2IsWrittenOnlyIfNeeded(t *testing.T) {
	rules, err := LoadRules("testdata/v2.toml")
	require.NoError(t, err)
	assert.Equal(t, "quorum (committee 255, fresh-pull true)", rules.String())
	assert.Equal(t, sampleFile(t, "v2.toml"), rules.TOML())
	rules.Committee, rules.FreshPull = 0, false
	assert.Equal(t, "version = 1\nbase = \"quorum\"\n", rules.TOML())

	require.NoError(t, rules.Set("committee", "1000000"))
	assert.ErrorContains(t, rules.Set("committee", "1000001"), "limit of 1000000")
	estimating := Preset(Repaired)
	assert.ErrorContains(t, estimating.Set("committee", "3"), "does not apply")
}

func TestScheduleVersion2IsWrittenAndRead(t *testing.T) {
	text := sampleFile(t, "v2.schedule")
	s, err := ReadSchedule("s", strings.NewReader(text))
	require.NoError(t, err)
	assert.Equal(t, Step{Kind: StepRemove, Node: 3, Peer: 0, Line: 11}, s.Steps[3])
	assert.Equal(t, text, s.String())

	for _, c := range [][3]string{
		{"add 0 3", "add 0", `s:8: write this step as "add PROPOSER NODE"`},
		{"add 0 3", "add 0 4", "s:8: there is no node 4"},
		{"spares 1", "spares 998", "together more than the limit of 1000"},
		{"spares 1", "spares -1", "s:4: spares must be a whole number from 0"},
	} {
		_, err := ReadSchedule("s", strings.NewReader(strings.Replace(text, c[0], c[1], 1)))
		assert.ErrorContains(t, err, c[2])
	}
}

// version2Events begin as a trace of version 1, and then need each thing that version 2 adds.
func version2Events() []Event {
	b := &Block{Height: 1, Proposer: 1, Parent: traceGenesis.Hash, Payload: Hash{1}, Hash: Hash{2}, Change: Change{Add, 2}}
	child := &Block{Height: 2, Proposer: 70, Parent: b.Hash, Payload: Hash{3}, Hash: Hash{4}}
	start := State{Tip: traceGenesis, Pref: traceGenesis}
	later := State{
		Tip: b, Pref: child, Slots: []Slot{{Block: child, Round: 1, Voters: Voters{0, 1}}},
		Roster: &Roster{Next: 71, Learners: []NodeID{2, 3}, Removed: []NodeID{0}}, Marker: Hash{9},
	}
	return []Event{
		{Input: Input{Kind: Tick, Peer: NoNode}, State: start},
		{Input: Input{Kind: Tick, Peer: 70}, State: start},
		{Input: Input{Kind: Propose, Payload: b.Payload, Change: b.Change}, State: State{Tip: b, Pref: b}},
		{Input: Input{Kind: Abstain, Payload: Hash{9}, Backup: &start}, State: later},
		{Input: Input{Kind: Regroup, Time: 4, Payload: Hash{9}}, State: later},
	}
}

func TestTraceVersion2IsWrittenAndRead(t *testing.T) {
	var text bytes.Buffer
	r := NewRecorder(&text, Header{Node: 1, Members: 2, Rules: Preset(Quorum)})
	for _, e := range version2Events() {
		r.Step(&e.Input, 0, &e.Output, &e.State)
	}
	require.NoError(t, r.Close())
	sample := sampleFile(t, "v2.trace")
	require.Equal(t, sample, text.String())

	_, events, err := readAll(text.Bytes())
	require.NoError(t, err)
	require.Len(t, events, len(version2Events()))
	for i, want := range version2Events() {
		assert.Equal(t, want.Input, events[i].Input)
		assert.Equal(t, want.State, events[i].State)
		assert.True(t, events[i].Kind.IsStep())
	}

	for _, c := range [][3]string{
		{`,"becp-trace":2`, ``, "is 70, which is not from -1 to 1"},
		{`"becp-trace":2`, `"becp-trace":3`, `trace version "3" is not supported`},
		{`"words":2`, `"words":1`, "beyond its 1 words"},
		{`[2,3]`, `[3,2]`, "not in ascending order"},
		{`[2,3]`, `[0,3]`, "lists a node twice"},
		{`"next":71`, `"next":3`, "has no voter"},
		{`"node":1,"members"`, `"node":2,"members"`, "not one of the 2 members"},
	} {
		_, _, err := readAll([]byte(strings.Replace(sample, c[0], c[1], 1)))
		assert.ErrorContains(t, err, c[2])
	}
}
