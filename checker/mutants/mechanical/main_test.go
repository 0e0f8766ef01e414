package main

import (
	"os"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const toy = `package toy

func fits(n int, open bool) bool { return open && n<=3 }

func larger(a, b uint8) uint8 {
	if a > b {
		return a
	}
	return b
}

func sum(n int) (total int) {
	for i := 0; i != n; i++ {
		total += i*2 | 1<<n - 1<<n
	}
	return total
}

func stall() bool { return len("a")+len("b") > 2 || calls == 1 }

var calls int
`

// toyCampaign has tests that forget the limit of fits.
func toyCampaign(t *testing.T, more string) *campaign {
	root := t.TempDir()
	require.NoError(t, os.CopyFS(root, fstest.MapFS{
		"go.mod":     {Data: []byte("module toy\ngo 1.26\n")},
		"toy/toy.go": {Data: []byte(toy)},
		"toy/toy_test.go": {Data: []byte(`package toy
import ("testing"; "time")
var _ time.Time
func TestFits(t *testing.T) { if !fits(2, true) || fits(4, true) || fits(2, false) { t.Fail() } }
func TestLarger(t *testing.T) { if larger(1, 2) != 2 || larger(2, 2) != 2 { t.Fail() } }
func TestSum(t *testing.T) { if sum(3) != 6 { t.Fail() } }
` + more)},
	}))
	return &campaign{root: root, timeout: time.Minute}
}

func TestAPlantedGapInTheTestsSurvives(t *testing.T) {
	c := toyCampaign(t, "")
	c.excused = map[string]bool{"toy/toy.go larger: a [> to >=] b": true, "toy/toy.go fits: drop open": true, "other/a.go f: drop x": true}
	var table, log strings.Builder
	err := c.run(t.Context(), []target{{"toy", []string{"toy.go fits", "toy.go larger", "toy.go sum"}}}, &table, &log)
	assert.ErrorContains(t, err, "2 to look at")
	assert.Equal(t, "SURVIVED toy/toy.go fits: n [<= to <] 3 (line 3)\nSTALE toy/toy.go fits: drop open is explained, but is no survivor\n", log.String())
	assert.Contains(t, table.String(), "| `toy` | 12 | 9 | 1 | 1 | 1 | 0 |")
}

func TestNoMutantIsKilledByTheClockOrByATestThatFailsAnyway(t *testing.T) {
	c := toyCampaign(t, "func TestStall(t *testing.T) { if stall() { time.Sleep(time.Hour) } }\nfunc TestWrong(t *testing.T) { t.Fail() }")
	s := suite{dir: c.root + "/toy", scratch: t.TempDir(), timeout: c.timeout}
	require.NoError(t, s.build(t.Context(), target{"toy", []string{"toy.go stall"}}))
	require.ErrorContains(t, s.control(t.Context()), "with no mutant, TestWrong fails")

	s.timeout = 50 * time.Millisecond
	negated := s.mutants[len(s.mutants)-1]
	require.Equal(t, "toy/toy.go stall: negate calls == 1", negated.name)
	assert.Equal(t, undecided, s.try(t.Context(), negated))
}

func TestAPartThatIsGoneIsAnError(t *testing.T) {
	_, err := (&target{"toy", []string{"toy.go fit"}}).pick([]mutant{{name: "toy/toy.go fits: drop open"}})
	assert.ErrorContains(t, err, "nothing to mutate in toy.go fit")
}

func TestEachExplainedSurvivorHasOneReason(t *testing.T) {
	_, err := readExplained(survivors)
	require.NoError(t, err)
	for _, text := range []string{"[[survivors]]\nmutants = ['a']", "[[survivors]]\nwhy = 'b'\nmutants = ['a', 'a']"} {
		_, err = readExplained([]byte(text))
		assert.ErrorContains(t, err, "exactly one reason")
	}
}
