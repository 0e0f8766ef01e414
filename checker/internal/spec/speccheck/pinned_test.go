package speccheck

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
)

// Both checkers find these graphs in the spec. So even where neither is installed, a test
// fails if the model or the core changes alone. After a change to the protocol, run becp spec, and then renew these.
func TestTheModelAndTheCoreKeepToTheGraphsOfTheSpec(t *testing.T) {
	for name, want := range map[string]string{
		"paper-faults":      "836 states, 1796 transitions, 6e759588",
		"paper-forks":       "188 states, 300 transitions, bb1246d3",
		"quorum-faults":     "396 states, 1508 transitions, a43ea36c",
		"quorum-locks":      "708 states, 1918 transitions, 43adc843",
		"quorum-pipeline":   "93 states, 214 transitions, aa0b26b7",
		"quorum-rivals":     "197 states, 306 transitions, 6fb064c9",
		"repaired-pipeline": "436 states, 552 transitions, 7f474a4d",
		"repaired-streaks":  "322 states, 379 transitions, a4fda41e",
	} {
		p := newProjection(load(t, name))
		p.members = false // none of these uses them
		_, complete := p.Grow(t.Context(), DefaultWhole, nil)
		require.True(t, complete, name)
		var transitions []string
		for from := range p.States {
			for _, arc := range p.Arcs(from) {
				transitions = append(transitions, fmt.Sprintln(p.state(from), arc.Kind, p.state(arc.To)))
			}
		}
		slices.Sort(transitions)
		digest := sha256.Sum256([]byte(strings.Join(transitions, "")))
		assert.Equal(t, want, fmt.Sprintf("%d states, %d transitions, %x", len(p.States), len(transitions), digest[:4]), name)

		cover, err := p.RunCover(t.Context(), lockstep.Sides{})
		require.NoError(t, err)
		assert.Nil(t, cover.Failed, name)
	}
}
