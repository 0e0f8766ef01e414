//go:build full

package tla

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheKnownFaultsOfTlaCheckerAreGuarded(t *testing.T) {
	wasm, err := FindWasm(t.Context())
	require.NoError(t, err, "make test installs it")
	session, err := wasm.Start(t.Context())
	require.NoError(t, err)
	defer session.Close()
	check := func(definition string, limit int) (*Outcome, error) {
		config, err := ReadConfig("T.cfg", strings.NewReader("INIT Init NEXT Next INVARIANT Wanted"))
		require.NoError(t, err)
		return session.Check(Prepare(Job{Module: "T", Config: config, Source: `---- MODULE T ----
EXTENDS Integers
VARIABLE x
F(a, b) == <<a, b>>
G(a, b) == F(b, a)
Init == x = 0
Next == x < 150 /\ x' = x + 1
` + definition + "\n===="}), limit)
	}

	o, err := check("Wanted == G(1, 2) = <<2, 1>>", 1000)
	require.NoError(t, err)
	assert.Empty(t, o.Broken, "a parameter was captured")
	assert.Len(t, o.Graph.States, 151, "its own depth limit is 100")

	o, err = check("Wanted == x < 2", 1000)
	require.NoError(t, err)
	assert.Equal(t, "Wanted", o.Broken)
	assert.Len(t, o.Trace, 3)

	_, err = check("Wanted == TRUE", 10)
	assert.Error(t, err, "a limit was met")
	_, err = check("Wanted == x <", 1000)
	assert.Error(t, err, "the invariant cannot be parsed")
	_, err = check("Other == TRUE", 1000)
	assert.Error(t, err, "the invariant is not there")
}
