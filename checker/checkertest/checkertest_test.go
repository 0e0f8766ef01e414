package checkertest

import (
	"errors"
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker"
	"github.com/becp/becp/traces"
)

func confirms(s *checker.Step) bool { return len(s.Output.Confirmed) > 0 }

func optionsWith(own checker.Properties) checker.FuzzOptions {
	return checker.FuzzOptions{Rules: traces.Preset(traces.Quorum), Nodes: 3, Runs: 5, Properties: &own}
}

var confirming = optionsWith(checker.Properties{Sometimes: []checker.Sometimes{{Name: "confirms", Happens: confirms}}})

func FuzzPropertiesThatHold(f *testing.F) { Fuzz(f, confirming) }
func TestPropertiesThatHold(t *testing.T) { Rapid(t, confirming) }

// failing stands in for a test, which would end at its first failure.
type failing struct{ *testing.T }

func (failing) Fatal(args ...any) { panic(fmt.Sprint(args...)) }

func TestAFailureHasItsStoryAndIsSavedOnce(t *testing.T) {
	options := optionsWith(checker.Properties{Invariants: []checker.Invariant{{Name: "mine", Check: func(s *checker.Step) error {
		if confirms(s) {
			return errors.New("it confirmed")
		}
		return nil
	}}}})
	options.Out = t.TempDir()
	a := newAttacker(t, options)
	failure := a.attack(a.seeded(0))
	require.Regexp(t, `(?s)mine broke at step \d+:.* confirms block 1 .*=> it confirmed\n  schedule: `, failure)
	require.Equal(t, failure, a.attack(a.seeded(1)))
	files, err := os.ReadDir(options.Out)
	require.NoError(t, err)
	require.Len(t, files, 1)
}

func TestWhatNeverHappensFailsTheTest(t *testing.T) {
	a := newAttacker(t, optionsWith(checker.Properties{Sometimes: []checker.Sometimes{{Name: "mine", Happens: func(*checker.Step) bool { return false }}}}))
	require.PanicsWithValue(t, "inconclusive after 5 schedules: mine never happened", func() { a.requireSometimes(failing{t}) })
}
