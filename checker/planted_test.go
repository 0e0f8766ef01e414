package checker

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/lockstep"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// faulty is the model with a fault planted around its step.
type faulty struct {
	node        model.Node
	state, disk traces.State
	ledger      traces.Chain
	fault       fault
}

// fault takes one step of f, by way of f.correct.
type fault func(f *faulty, in traces.Input) traces.Output

func (step fault) machine(node model.Node) lockstep.Machine {
	return &faulty{node: node, state: node.Init(), disk: node.Init(), fault: step}
}

func (f *faulty) Step(in traces.Input) (traces.State, traces.Output, error) {
	f.state = f.state.Clone()
	out := f.fault(f, in)
	return f.state, out, nil
}

func (f *faulty) correct(in traces.Input) (out traces.Output) {
	f.state, out = f.node.Step(f.state, in, f.ledger)
	f.ledger.Record(out.Confirmed...)
	return out
}

// locksIgnored lets the higher rank win a merge, whatever lock the loser holds.
func locksIgnored(f *faulty, in traces.Input) traces.Output {
	if in.Kind != traces.Receive {
		return f.correct(in)
	}
	in.Message = in.Message.Clone()
	for i := range f.state.Slots {
		for j := range in.Message.Slots {
			own, theirs := &f.state.Slots[i], &in.Message.Slots[j]
			if own.Block.Parent != theirs.Block.Parent || own.Block.Hash == theirs.Block.Hash {
				continue
			}
			loser := own
			if cmp.Or(cmp.Compare(theirs.Round, own.Round), cmp.Compare(own.Block.Time, theirs.Block.Time),
				cmp.Compare(own.Block.Proposer, theirs.Block.Proposer)) < 0 {
				loser = theirs
			}
			if loser.Lock > 0 {
				loser.Lock, loser.Voters[0] = 0, 0
			}
		}
	}
	return f.correct(in)
}

func offChainSlotsForgotten(f *faulty, in traces.Input) traces.Output {
	out := f.correct(in)
	reached := f.state.Tip
	f.state.Slots = slices.DeleteFunc(f.state.Slots, func(slot traces.Slot) bool {
		if slot.Block.Parent != reached.Hash {
			return true
		}
		reached = slot.Block
		return false
	})
	return out
}

func quorumOneTooSmall(f *faulty, in traces.Input) traces.Output {
	if n := uint64(f.node.Members); n > 1 {
		fraction := traces.Fraction((n/2*2 - 1) * uint64(traces.One) / (2 * n))
		f.node.Rules.PropagationQuorum, f.node.Rules.AgreementQuorum = fraction, fraction
	}
	return f.correct(in)
}

func lockNotPersisted(f *faulty, in traces.Input) traces.Output {
	if in.Kind == traces.Restart {
		for i := range f.state.Slots {
			f.state.Slots[i].Lock = 0
		}
	}
	return f.correct(in)
}

// confirmationNotPersisted writes a confirmation only with the next step, if nothing is sent.
func confirmationNotPersisted(f *faulty, in traces.Input) traces.Output {
	if in.Kind == traces.Restart {
		f.state = f.disk
	}
	out := f.correct(in)
	if out.Send != nil || len(out.Confirmed) == 0 {
		f.disk = f.state
	}
	return out
}

func voteForged(f *faulty, in traces.Input) traces.Output {
	out := f.correct(in)
	if in.Kind == traces.Restart && len(f.state.Slots) > 0 {
		f.state.Slots[0].Voters[0] |= 1
	}
	return out
}

// roundsNeverRaised is safe, but leaves a locked node and an outranking one apart for ever.
func roundsNeverRaised(f *faulty, in traces.Input) traces.Output {
	_, out := f.node.Step(f.state, in, f.ledger)
	if slices.ContainsFunc(out.Effects, func(e traces.Effect) bool { return e.Kind == traces.RoundRaised }) {
		return traces.Output{Send: out.Send}
	}
	return f.correct(in)
}

var plantedFaults = []struct {
	name   string
	fault  fault
	breaks traces.Invariant
}{
	{"locks ignored", locksIgnored, traces.AgreementOnChain},
	{"off-chain slots forgotten", offChainSlotsForgotten, traces.AgreementOnChain},
	{"a quorum one too small", quorumOneTooSmall, traces.AgreementOnChain},
	{"a lock not persisted", lockNotPersisted, traces.AgreementOnChain},
	{"a confirmation reported before it is persisted", confirmationNotPersisted, traces.Immutable},
	{"a vote forged", voteForged, traces.Votes},
	{"rounds never raised", roundsNeverRaised, traces.Progress},
}

// hunt fuzzes until an invariant breaks. The time limit only ends a failing test.
func hunt(t *testing.T, options FuzzOptions) verdict.Violation {
	options.Time, options.Out, options.Workers = 5*time.Minute, t.TempDir(), 1
	report, err := Fuzz(t.Context(), options)
	require.NoError(t, err)
	require.Equal(t, verdict.Violated, report.Verdict)
	require.Len(t, report.Violations, 1)
	require.Equal(t, options.Invariant, report.Violations[0].Invariant)
	t.Logf("found in %d schedules, and shrunk to %d steps", report.Schedules, report.Violations[0].Steps)
	return report.Violations[0]
}

func TestAFaultInTheCoreAloneBreaksConformance(t *testing.T) {
	for _, planted := range plantedFaults {
		t.Run(planted.name, func(t *testing.T) {
			v := hunt(t, FuzzOptions{
				Rules: traces.Preset(traces.Quorum), Seed: 1, Invariant: traces.Conformance,
				sides: lockstep.Sides{Impl: planted.fault.machine},
			})
			require.Contains(t, v.Detail, "left the model")
		})
	}
}

func TestAFaultInTheModelAndTheCoreAlikeBreaksAnInvariant(t *testing.T) {
	for _, planted := range plantedFaults {
		t.Run(planted.name, func(t *testing.T) {
			v := hunt(t, FuzzOptions{
				Rules: traces.Preset(traces.Quorum), Seed: 1, Invariant: planted.breaks,
				sides: lockstep.Sides{Model: planted.fault.machine, Impl: planted.fault.machine},
			})
			schedule, err := traces.LoadSchedule(v.File)
			require.NoError(t, err)
			report, err := Replay(t.Context(), schedule, ReplayOptions{Mended: true})
			require.NoError(t, err)
			require.Equal(t, verdict.Holds, report.Verdict, "the true rules withstand the same schedule")
		})
	}
}

func TestAnUnsafeFaultLeavesTheProofWithinAFewSteps(t *testing.T) {
	for _, planted := range plantedFaults {
		if planted.breaks == traces.AgreementOnChain {
			v := hunt(t, FuzzOptions{
				Rules: traces.Preset(traces.Quorum), Seed: 1, Invariant: traces.Refinement,
				sides: lockstep.Sides{Model: planted.fault.machine, Impl: planted.fault.machine},
			})
			require.LessOrEqual(t, v.Steps, 12, planted.name)
			require.Contains(t, v.Detail, "left the proof; it is not yet a fork")
		}
	}
}

func TestStoredSchedulesGuardTheRulesThatAreHardestToReach(t *testing.T) {
	for name, planted := range map[string]fault{"kept-slot": offChainSlotsForgotten, "durable-lock": lockNotPersisted} {
		s, err := traces.LoadSchedule("../traces/counterexamples/quorum-needs-" + name + ".schedule")
		require.NoError(t, err)
		world, err := lockstep.Run(t.Context(), s, lockstep.Sides{Model: planted.machine, Impl: planted.machine}, nil)
		require.NoError(t, err)
		require.NotNil(t, world.Broke(traces.AgreementOnChain), name)
	}
}
