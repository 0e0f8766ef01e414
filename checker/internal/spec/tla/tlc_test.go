package tla

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func says(code, text string) string {
	return fmt.Sprintf("@!@!@STARTMSG %s @!@!@\n%s\n@!@!@ENDMSG %s @!@!@\n", code, text, code[:4])
}

var (
	counted   = says("2262:0", "TLC2 Version 2.19") + says("2199:0", "494 states generated, 208 distinct states found, 0 states left on queue.")
	completed = counted + says("2193:0", "Model checking completed. No error has been found.")
)

func TestReadTLC(t *testing.T) {
	o, version, err := readTLC(completed, nil)
	require.NoError(t, err)
	assert.Equal(t, "2.19", version)
	assert.Equal(t, &Outcome{States: 208, Transitions: 493}, o)

	o, _, err = readTLC(says("2110:1", "Invariant Agreement is violated.")+says("2121:1", "The behavior up to this point is:")+
		says("2217:4", "1: <Initial predicate>\n/\\ x = 0\n")+says("2217:4", "2: <Next line 1>\n/\\ x = 1\n")+
		says("2284:3", "The counterexample above may be caused by the absence of fairness")+counted, errors.New("exit status 12"))
	require.NoError(t, err)
	assert.Equal(t, "Agreement", o.Broken)
	assert.Equal(t, []Value{state(t, "x = 0"), state(t, "x = 1")}, o.Trace)
}

func TestARunOfTLCThatIsNotCleanIsNoPass(t *testing.T) {
	for _, c := range []struct {
		output string
		exit   error
		want   string
	}{
		{"", nil, "did not finish"},
		{counted, nil, "did not finish"},
		{completed, errors.New("signal: killed"), "did not finish"},
		{completed + says("2141:3", "The EXCEPT was applied to\nnon-existing fields"), nil, "TLC says: The EXCEPT was applied to non-existing"},
		{"***Parse Error***\nat line 7\n" + says("3002:1", "Parsing failed."), nil, "at line 7"},
	} {
		_, _, err := readTLC(c.output, c.exit)
		assert.ErrorContains(t, err, c.want)
	}
}

func TestReadGraphOfEitherChecker(t *testing.T) {
	for _, dot := range []string{
		`-60 [label="/\\ x = \"a\"\n/\\ y = 0",style = filled]
-60 -> 18 [label="Tick(0,1)",color="black"];
18 [label="/\\ x = \"a\"\n/\\ y = 1",tooltip="/\\ x"];
{rank = same; 18;}`,
		`  node [shape=box];
  s0 [label="x=\"a\"\ny=0"];
  s1 [label="x=\"a\"\ny=1"];
  s0 -> s1 [label="Tick"];`,
	} {
		g, err := readGraph(strings.NewReader(dot))
		require.NoError(t, err)
		require.Len(t, g.States, 2)
		assert.Equal(t, state(t, `x = "a" y = 1`), g.States[1].Whole())
		assert.Equal(t, [][]Arc{{{"Tick", g.States[1]}}, nil}, g.Arcs)
	}
	_, err := readGraph(strings.NewReader("s0 -> s1;"))
	assert.ErrorContains(t, err, "not both states")
}

func TestTheStutteringLoopsOfTLCAreNoSteps(t *testing.T) {
	g, err := readGraph(strings.NewReader(`strict digraph DiskGraph {
-1 [label="/\\ x = 0",style = filled]
-1 -> 2 [label="Tick",color="black",fontcolor="black"];
2 [label="/\\ x = 1"];
-1 -> -1 [style="dashed"];
2 -> 2 [label="Idle",color="black",fontcolor="black"];
2 -> 2 [style="dashed"];
}`))
	require.NoError(t, err)
	require.Equal(t, [][]Arc{{{"Tick", g.States[1]}}, {{"Idle", g.States[1]}}}, g.Arcs)
}
