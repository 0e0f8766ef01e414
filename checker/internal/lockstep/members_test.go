package lockstep

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

// runQuorum takes steps apart by semicolons. "meet A B" is three whole exchanges.
func runQuorum(t *testing.T, steps string) (*World, error) {
	var text strings.Builder
	text.WriteString("becp-schedule 2\nrules quorum\n")
	for step := range strings.SplitSeq(steps, ";") {
		if words := strings.Fields(step); words[0] == "meet" {
			there, back := words[1]+" "+words[2], words[2]+" "+words[1]
			step = strings.Repeat("tick "+there+"\ndeliver "+there+"\ndeliver "+back+"\n", 3)
		}
		text.WriteString(step + "\n")
	}
	s, err := traces.ReadSchedule("s", strings.NewReader(text.String()))
	require.NoError(t, err)
	return Run(t.Context(), s, Sides{}, nil)
}

func TestEveryFounderCanBeReplaced(t *testing.T) {
	w, err := runQuorum(t, "nodes 2; spares 1; add 0 2; heal; promote 2 2; heal; remove 0 0; heal; remove 2 1; heal")
	require.NoError(t, err)
	assert.Empty(t, w.Breaks)
	assert.Equal(t, "ids below 3, with learners [] and removed [0 1]", w.State(0).Roster.String())
}

func TestOnlyAnUnnoticedRestoreForks(t *testing.T) {
	const steps = "nodes 3; backup 1; propose 0; meet 0 1; restore 1; propose 2; meet 2 1; heal"
	w, err := runQuorum(t, steps)
	require.NoError(t, err)
	assert.Empty(t, w.Breaks)
	assert.False(t, w.Abstains(1))

	w, err = runQuorum(t, strings.NewReplacer("restore", "rollback", "; heal", "").Replace(steps))
	require.NoError(t, err)
	assert.NotNil(t, w.Broke(traces.AgreementOnChain))
}

func TestRegroupKeepsWhatOnlyARestoredNodeHadConfirmed(t *testing.T) {
	w, err := runQuorum(t, "nodes 2; propose 0; tick 0 1; deliver 0 1; deliver 1 0; tick 1 0; deliver 1 0; deliver 0 1;"+
		"restore 0; meet 1 0; regroup 0; heal")
	require.NoError(t, err)
	assert.Empty(t, w.Breaks)
	assert.Equal(t, traces.SchedulePayload(0, 0), w.Ledger(1)[0].Payload)
}

func TestHealRegroupsWhenAllAbstain(t *testing.T) {
	w, err := runQuorum(t, "nodes 3; propose 0; propose 1; abstain 0; abstain 1; abstain 2; heal")
	require.NoError(t, err)
	assert.Empty(t, w.Breaks)
	assert.EqualValues(t, 3, w.State(2).Tip.Height)
}

func TestStepsOfMembersAreRefusedWithTheirCause(t *testing.T) {
	for steps, want := range map[string]string{
		"nodes 3; mark 0 1":                                   "does not abstain",
		"nodes 3; crash 0; demote 0 1":                        "has crashed",
		"nodes 3; crash 2; regroup 0":                         "node 2 has crashed",
		"nodes 3; propose 2; regroup 0":                       "node 2 has not",
		"nodes 3; restore 1; restore 2; regroup 0":            "make a quorum at height 1",
		"nodes 3; restore 1; abstain 1; restore 2; heal":      "only an operator",
		"nodes 3; committee 2; crash 0; heal":                 "only while every node runs",
		"nodes 2; restore 0; remove 1 1; meet 1 0; regroup 1": "make a quorum at height 2",
	} {
		_, err := runQuorum(t, steps)
		assert.ErrorContains(t, err, want, steps)
	}
	_, err := Run(t.Context(), &traces.Schedule{Rules: traces.Preset(traces.Paper), Nodes: 2, Steps: []traces.Step{{Kind: traces.StepRestore}}}, Sides{}, nil)
	assert.ErrorContains(t, err, "only quorum")
}
