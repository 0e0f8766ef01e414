package refinement

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

func copyOf(block *traces.Block) *traces.Block {
	copied := *block
	return &copied
}

func among(roster traces.Roster, node traces.NodeID) func(*traces.Transition) {
	return func(t *traces.Transition) { t.Node, t.Before.Roster, t.After.Roster = node, &roster, &roster }
}

func endingWith(roster traces.Roster) func(*traces.Transition) {
	return func(t *traces.Transition) { t.After.Roster = &roster }
}

func wide(block *traces.Block, lock uint64, voters ...uint64) slots {
	return slots{{Block: block, Round: 1, Lock: lock, Voters: voters}}
}

func TestEachClauseDecidesSomeStep(t *testing.T) {
	const all = ^uint64(0)
	lost, seat70 := child(rivalOf(tip), traces.Block{}), among(traces.Roster{Next: 130}, 70) // a quorum is 66
	leaving := child(tip, traces.Block{Payload: marker, Change: traces.Change{Kind: traces.Remove, Node: 1}})
	left := endingWith(traces.Roster{Next: 5, Removed: []traces.NodeID{1}})
	onOnRemoval, tooHigh := child(onRemoval, traces.Block{}), &traces.Block{Height: tip.Height + 2, Parent: tip.Hash}
	for name, c := range map[string]struct {
		example
		says string // a pattern
	}{
		"blocks are copies":         {example{held: slots{slot(a, 1, 0, 0)}, left: slots{slot(copyOf(a), 1, 0, 0, 1)}, claimed: blocks{copyOf(tip)}}, ""},
		"a voter appears in place":  {example{held: slots{slot(a, 1, 0, 1)}, left: slots{slot(a, 1, 0, 1, 4)}, fails: VotesCast}, "seat 4 "},
		"a falling round is no tie": {example{held: slots{slot(b, 2, 0)}, left: slots{slot(a, 1, 0)}, fails: RankKept}, "lock 0$"},
		"it locks again":            {example{held: slots{slot(a, 2, 1, 0, 1)}, got: slots{slot(a, 2, 1, 2)}, left: slots{slot(a, 2, 2, 1)}}, ""},
		"a slot goes as two come":   {example{held: slots{slot(b, 1, 0), slot(onB, 1, 0)}, left: slots{slot(a, 1, 0), slot(onA, 1, 0), slot(onOnA, 1, 0)}, fails: SlotKept}, ""},

		"a learner holds a lost slot": {example{left: slots{slot(lost, 1, 0)}, adjust: learning}, ""},
		"it recalls its lost vote":    {example{held: slots{slot(lost, 1, 0)}, left: slots{slot(lost, 1, 0, 1)}}, ""},
		"it moves on in a lost slot":  {example{held: slots{slot(lost, 1, 0, 1)}, left: slots{slot(lost, 2, 0, 1)}, fails: AboveTip}, ""},
		"it hears of its lost vote":   {example{got: wide(lost, 0, 0, 1<<6), left: wide(lost, 0, 0, 1<<6), adjust: seat70}, ""},

		"a wide quorum decides":    {example{got: wide(a, 1, all, 1), confirmed: blocks{a}, adjust: seat70}, ""},
		"one too few of many":      {example{got: wide(a, 1, all>>1&^(1<<6), 1, 1|1<<2), confirmed: blocks{a}, adjust: seat70, fails: Decided}, "with 65 votes .* 130 seats is 66"},
		"a far voter is invented":  {example{left: wide(a, 0, 0, 0, 2), adjust: seat70, fails: VotesCast}, "seat 129 "},
		"alone, in a higher round": {example{held: slots{slot(b, 3, 0)}, confirmed: blocks{a}, adjust: among(traces.Roster{Next: 1}, 0)}, ""},

		"it decides, and says so":       {example{got: slots{slot(a, 1, 1, 0, 2)}, confirmed: blocks{a}, claimed: blocks{a}}, ""},
		"it passes on a rival as heard": {example{vouched: blocks{a}, claimed: blocks{b}, fails: SentConfirmed}, ""},
		"it catches up over a gap":      {example{vouched: blocks{onOnA}, confirmed: blocks{a}, fails: Decided}, ""},
		"a child has the wrong height":  {example{vouched: blocks{tooHigh}, confirmed: blocks{tooHigh}, fails: ChildOfTip}, ""},
		"it relays a slot":              {example{got: slots{slot(a, 1, 0, 0)}, sent: slots{slot(a, 1, 0, 0)}}, ""},
		"it sends the fault it holds":   {example{left: slots{slot(a, 1, 0, 4)}, sent: slots{slot(a, 1, 0, 4)}, fails: VotesCast}, "may not cast it$"},
		"it sends what a change ends": {example{
			held: slots{slot(onOnA, 1, 0, 0)}, sent: slots{slot(onOnA, 1, 0, 0)}, vouched: blocks{removal}, confirmed: blocks{removal}, adjust: removing}, ""},

		"it votes for its own removal": {example{got: slots{slot(leaving, 1, 1, 0, 2)}, confirmed: blocks{leaving}, adjust: left}, ""},
		"it builds two above a change": {example{got: slots{slot(removal, 1, 0), slot(onRemoval, 1, 0)}, left: slots{slot(onOnRemoval, 1, 0)}, fails: VotersFixed}, "builds on"},
		"a voter comes from nowhere":   {example{adjust: endingWith(traces.Roster{Next: 6}), fails: VotersFixed}, ""},
		"a voter is demoted unasked":   {example{adjust: endingWith(traces.Roster{Next: 5, Learners: []traces.NodeID{4}}), fails: VotersFixed}, ""},

		"it locks its marker in a round it left": {example{
			held: slots{slot(marked, 2, 1)}, got: slots{slot(marked, 1, 1, 0, 2, 3)}, confirmed: blocks{marked}, adjust: rejoining, fails: Decided}, ""},
		"it drops its marker":       {example{adjust: rejoining, fails: Abstention}, "no longer waits"},
		"no marker ends no waiting": {example{adjust: func(t *traces.Transition) { abstaining(t); t.Input = traces.Input{Kind: traces.Abstain} }}, ""},
		"a backup with another step": {example{
			adjust: func(t *traces.Transition) { t.Input.Payload, t.Input.Backup = marker, &traces.State{Tip: first} }}, ""},
		"a regroup does nothing":  {example{adjust: regrouping}, ""},
		"it regroups on a change": {example{confirmed: blocks{leaving}, adjust: func(t *traces.Transition) { regrouping(t); left(t) }, fails: Decided}, ""},
	} {
		if f := c.check(); c.fails == "" {
			assert.Nil(t, f, name)
		} else if assert.NotNil(t, f, name) {
			assert.Equal(t, c.fails, f.Guard, "%s: %v", name, f)
			assert.Regexp(t, c.says, f.What, name)
		}
	}
}

func TestADecisionNeedsALockUnlessItIsTakenOnTrust(t *testing.T) {
	rules := traces.Preset(traces.Quorum)
	rules.AgreementQuorum = 0
	step := (&example{got: slots{slot(a, 1, 0, 0)}, confirmed: blocks{a}}).transition()
	require.Contains(t, fmt.Sprint(Cluster{&rules, 5}.Check(step, new(history))), "fails the guard decided")
	require.Nil(t, Cluster{&rules, 5}.CheckDurable(step, new(history)))
}

func TestRivalsShareAHeightAndVotesABlock(t *testing.T) {
	require.False(t, rivals(a, &traces.Block{Height: a.Height + 1, Parent: a.Parent}))
	require.False(t, sameVote(&traces.Slot{Block: a}, &traces.Slot{Block: b}))
}

func TestAParentIsFoundByHeightAndHashWhereverItLies(t *testing.T) {
	impostor := &traces.Block{Height: onA.Height + 2, Hash: onA.Hash}
	for _, others := range []blocks{{a}, {a, onB}, {a, b}, {a, impostor}} {
		for _, want := range (blocks{nil, onA}) {
			shown := others
			if want != nil {
				shown = append(shown, want)
			}
			held := step{Transition: new(traces.Transition)}
			for _, block := range shown {
				held.Before.Slots = append(held.Before.Slots, slot(block, 1, 0))
			}
			require.Same(t, want, held.parentOf(onOnA))
			require.Same(t, want, (&step{Transition: new(traces.Transition), vouched: shown}).parentOf(onOnA))
		}
	}
}

func TestEachChangeHasItsEffectOrNone(t *testing.T) {
	c := Cluster{&traces.Rules{}, 3}
	require.Equal(t, NoSeat, c.Seat(nil, -2, 1))
	var roster *traces.Roster
	for _, next := range []struct {
		kind traces.ChangeKind
		node traces.NodeID
		want string
	}{
		{traces.Add, 3, "{4 [3] []}"}, {traces.Remove, 3, "{4 [] [3]}"}, {traces.Demote, 3, "{4 [] [3]}"}, {traces.Demote, 0, "{4 [0] [3]}"},
		{traces.Demote, 1, "{4 [0 1] [3]}"}, {traces.Demote, 2, "{4 [0 1] [3]}"}, {traces.Remove, 2, "{4 [0 1] [3]}"}, {traces.Promote, 0, "{4 [1] [3]}"},
	} {
		roster = c.Apply(roster, traces.Change{Kind: next.kind, Node: next.node})
		require.Equal(t, next.want, fmt.Sprint(*roster))
	}
	roster = &traces.Roster{Next: mostIDs - 1}
	for _, id := range []traces.NodeID{mostIDs - 1, mostIDs} {
		roster = c.Apply(roster, traces.Change{Kind: traces.Add, Node: id})
		require.EqualValues(t, mostIDs, roster.Next)
	}
}
