package adversary

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/traces"
)

func kindsIn(plan Plan, runs int) map[traces.StepKind]bool {
	kinds := map[traces.StepKind]bool{}
	for run := range runs {
		s, _ := Attack(plan, Seeded(1, run))
		for _, step := range s.Steps {
			kinds[step.Kind] = true
		}
	}
	return kinds
}

func TestOnlyARunWithFaultsLosesDuplicatesOrCrashes(t *testing.T) {
	plan := Plan{Rules: traces.Preset(traces.Repaired)}
	require.Equal(t, map[traces.StepKind]bool{traces.StepPropose: true, traces.StepTick: true, traces.StepDeliver: true}, kindsIn(plan, 30))
	plan.Faults = true
	kinds := kindsIn(plan, 30)
	for kind := range traces.StepHeal {
		require.True(t, kinds[kind], kind)
	}
	require.False(t, kinds[traces.StepHeal], "only quorum promises progress")
}

func TestAScheduleReplaysAsItRanAtEverySize(t *testing.T) {
	for _, nodes := range []int{1, 2, smallCluster, smallCluster + 1, 64, 65, 257} {
		plan := Plan{Rules: traces.Preset(traces.Quorum), Nodes: nodes, Faults: true}
		s, world := Attack(plan, Seeded(3, nodes))
		require.Equal(t, nodes, s.Nodes)
		require.Empty(t, world.Breaks)
		require.Equal(t, traces.StepHeal, s.Steps[len(s.Steps)-1].Kind)
		again, err := lockstep.Run(t.Context(), s, lockstep.Sides{}, nil)
		require.NoError(t, err)
		require.Equal(t, world.Coverage, again.Coverage)
	}
}

func TestLargeClustersForkAndConfirmBeforeTheyHeal(t *testing.T) {
	var before lockstep.Coverage
	for run := range 8 {
		s, _ := Attack(Plan{Rules: traces.Preset(traces.Quorum), Nodes: 65, Faults: true}, Seeded(1, run))
		s.Steps = s.Steps[:len(s.Steps)-1]
		world, err := lockstep.Run(t.Context(), s, lockstep.Sides{}, nil)
		require.NoError(t, err)
		before.Add(&world.Coverage)
	}
	require.Positive(t, before.Seen[lockstep.ForkResolved])
	require.Positive(t, before.Seen[lockstep.BlockConfirmed])
}

func TestTheListOfBusyLinksFollowsTheWorld(t *testing.T) {
	plan, dice := Plan{Rules: traces.Preset(traces.Repaired), Nodes: 4, Faults: true}, Seeded(1, 0)
	a := attack{dice: dice, members: 4, world: lockstep.New(plan.Rules, 4, lockstep.Sides{}), mix: drawMix(dice, &plan)}
	for range 500 {
		a.weather = a.mix.drawWeather(dice, 4)
		a.play(pick(dice, exchange, tick, deliver, deliver, drop, duplicate, crash, restart))
		for from := range traces.NodeID(4) {
			for to := range traces.NodeID(4) {
				require.Equal(t, len(a.world.Link(from, to)) > 0, slices.Contains(a.busy, link(from<<16|to)))
			}
		}
	}
}

func TestAPartitionCanSeparateAnyNode(t *testing.T) {
	for _, members := range []int{3, 16, 17, 65, MaxNodes} {
		var inside, outside, all group
		for run := range 30 {
			side := drawGroup(Seeded(1, run), members)
			for id := range traces.NodeID(members + 1) {
				if side.has(id) {
					inside.add(id)
				} else if int(id) < members {
					outside.add(id)
				}
			}
		}
		for id := range traces.NodeID(members) {
			all.add(id)
		}
		require.Equal(t, all, inside)
		require.Equal(t, all, outside)
	}
}

func TestAOneWayPartitionBlocksOnlyMessagesIntoIt(t *testing.T) {
	var w weather
	w.side.add(70)
	require.Equal(t, []bool{true, false, false}, []bool{w.blocks(6, 70), w.blocks(70, 6), w.blocks(6, 7)})
	w.bothWays = true
	require.True(t, w.blocks(70, 6))
}

func TestADuelHoldsBackWhatConfirms(t *testing.T) {
	of := func(kinds ...traces.EffectKind) (effects []traces.Effect) {
		for _, kind := range kinds {
			effects = append(effects, traces.Effect{Kind: kind})
		}
		return effects
	}
	require.Equal(t, changesNothing, upsetBy(of(traces.Ignored), false))
	require.Equal(t, overturns, upsetBy(of(traces.Discarded, traces.Adopted), false))
	require.Equal(t, settles, upsetBy(of(traces.Discarded, traces.Decided), false))
	require.Equal(t, advances, upsetBy(of(traces.Decided), true))
	require.Equal(t, settles, upsetBy(of(traces.CaughtUp), true))
}

func TestBytesReachEveryChoiceAndThenRollZero(t *testing.T) {
	dice := FromBytes([]byte{7, 1, 255})
	require.Equal(t, []int{0, 2, 511}, []int{dice.Roll(1), dice.Roll(5), dice.Roll(512)})
	require.True(t, dice.Spent())
	require.Zero(t, dice.Roll(5))

	s, _ := Attack(Plan{Rules: traces.Preset(traces.Quorum), Faults: true}, FromBytes(bytes.Repeat([]byte{0xff}, 1<<20)))
	require.Less(t, len(s.Steps), maxSteps+200)
}
