package story

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

func tellSchedule(t *testing.T, s *traces.Schedule) []string {
	var n Narrator
	_, err := lockstep.Run(t.Context(), s, lockstep.Sides{}, n.Watch)
	require.NoError(t, err)
	return n.Lines()
}

// tell takes a schedule with semicolons between its lines.
func tell(t *testing.T, text string) []string {
	s, err := traces.ReadSchedule("s", strings.NewReader(strings.ReplaceAll("becp-schedule 2;"+text, ";", "\n")))
	require.NoError(t, err)
	return tellSchedule(t, s)
}

func TestAStalledHealFollowsItsCausesInAFewLines(t *testing.T) {
	lines := tell(t, "rules quorum;nodes 3;agreement-quorum 0.3;propose 0;propose 1;tick 1 2;deliver 1 2;deliver 2 1;tick 0 1;deliver 0 1;crash 0;drop 1 0;heal 0")
	require.Len(t, lines, 11)
	require.Contains(t, lines[0], "step 1: node 0 proposes")
	require.Contains(t, lines[8], "step 10: the faults end")
	require.Contains(t, lines[9], "at node 1, the tip is still block 1 of node 0")
	require.Contains(t, lines[10], "at node 2, the tip is still block 1 of node 1")
}

func TestABreakWithinAHealKeepsTheStepsBeforeIt(t *testing.T) {
	story := strings.Join(tell(t, "rules quorum;nodes 4;propagation-quorum 0.3;agreement-quorum 0.2;propose 0;propose 2;tick 0 1;tick 2 3;heal 0"), "\n")
	require.Regexp(t, `while healing, node 1 .* confirms block 1 of node 0.*\n.*while healing, node 3 .* confirms block 1 of node 2`, story)
}

func TestTheDeliveriesThatMisledAnEstimateAreTold(t *testing.T) {
	s, err := traces.LoadSchedule("../../../../traces/counterexamples/repaired-agreement.schedule")
	require.NoError(t, err)
	lines := tellSchedule(t, s)
	require.Equal(t, "steps 1-12: messages pass, and no block changes", lines[0])
	require.Equal(t, "step 13: node 1 receives a push from node 0; its estimate of the cluster's size goes from unknown to 2.00", lines[1])
	require.Contains(t, lines, "step 37: node 1 receives a push from node 0; its count of the nodes that agree on block 1 of node 0 (t=2, 6ca5) goes from 8.00 to 2.00")

	s.Steps = s.Steps[:33] // no node has acted on an estimate yet
	require.NotContains(t, strings.Join(tellSchedule(t, s), "\n"), "goes from")
}

func TestChangesAndRestoresAreTold(t *testing.T) {
	const exchange = "tick 0 1;deliver 0 1;deliver 1 0;"
	for text, wants := range map[string][]string{
		"nodes 1;spares 1;add 0 1;promote 0 1":   {"add node 1", "now has 1 voter and the learners [1]", "now has 2 voters"},
		"nodes 2;demote 0 1;remove 0 1":          {"node 0 may not propose to remove node 1 yet"},
		"nodes 3;backup 1;restore 1":             {"the disk of node 1 is copied", "older disk, with genesis as its tip, and abstains"},
		"nodes 3;rollback 1":                     {"votes on as if it had forgotten nothing"},
		"nodes 2;abstain 0;abstain 1;regroup 0":  {"node 1 abstains from voting", "node 0 regroups: it proposes", "abstains no more"},
		"nodes 2;abstain 1;mark 0 1;" + exchange: {"to let node 1 rejoin, node 0 proposes"},
	} {
		story := strings.Join(tell(t, "rules quorum;"+text), "\n")
		for _, want := range wants {
			require.Contains(t, story, want)
		}
	}
}

func TestALongStoryKeepsItsEndAndCountsTheRest(t *testing.T) {
	lines := tell(t, "rules quorum;nodes 1;"+strings.Repeat("crash 0;restart 0;", mostKept))
	require.Len(t, lines, mostLines+1)
	require.Equal(t, "(39800 earlier lines are left out)", lines[0])
	require.Equal(t, "step 40000: node 0 restarts from its disk", lines[mostLines])
}
