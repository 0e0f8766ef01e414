package tla

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func state(t *testing.T, text string) Value {
	t.Helper()
	v, err := ParseState(text)
	require.NoError(t, err)
	return v
}

func TestEqualValuesAreSpeltAlike(t *testing.T) {
	for _, pair := range [][2]string{
		{"/\\ b = 1\n/\\ a = -2", "a=-2\nb=1"},
		{"x = {10, 9, 9}", "x = {9, 10}"},
		{`x = ("b" :> 1 @@ "a" :> 2)`, "x = [a |-> 2, b |-> 1]"},
		{"x = (2 :> 6 @@ 1 :> 5)", "x = <<5, 6>>"},
		{"x = (1 :> <<<<>>>> @@ 0 :> {})", "x = ( 0 :> {} @@\n 1 :> << << >> >> )"},
	} {
		assert.Equal(t, state(t, pair[0]).String(), state(t, pair[1]).String())
	}
	assert.NotEqual(t, state(t, "x = (0 :> 5 @@ 1 :> 6)").String(), state(t, "x = <<5, 6>>").String())
}

func TestDifferencesNameTheSmallestParts(t *testing.T) {
	assert.Equal(t, [][3]string{{"node[1].v", "2", "3"}, {"sent", "{}", "{1}"}}, Differences("",
		state(t, "node = (0 :> [v |-> 1] @@ 1 :> [v |-> 2]) sent = {} same = 1"),
		state(t, "node = (0 :> [v |-> 1] @@ 1 :> [v |-> 3]) sent = {1} same = 1")))
}

func TestValuesAsTlaCheckerReadsThem(t *testing.T) {
	text, err := json.Marshal(state(t, `f = (0 :> "a") s = {TRUE} t = <<-1>>`))
	require.NoError(t, err)
	assert.JSONEq(t, `{"f": {"__fn": [[0, "a"]]}, "s": [true], "t": {"__tuple": [-1]}}`, string(text))
}
