package induction

import (
	"math/bits"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// planted is one step of the model that a test may bend, before and after it is taken.
type planted struct {
	model.Node
	traces.Transition
	ledger traces.Ledger
}

func (p *planted) step() {
	p.After, p.Output = p.Step(p.Before, p.Input, p.ledger)
	p.After = p.After.Clone()
}

func plant(bend func(*planted)) StepFunc {
	return func(n model.Node, before traces.State, in traces.Input, ledger traces.Ledger) (traces.State, traces.Output) {
		p := planted{n, traces.Transition{Before: before.Clone(), Input: in}, ledger}
		if in.Message != nil {
			p.Input.Message = in.Message.Clone()
		}
		bend(&p)
		return p.After, p.Output
	}
}

// meeting returns the node's first slot and the message's, if they have one parent.
func (p *planted) meeting() (own, in *traces.Slot) {
	if m := p.Input.Message; m != nil && len(m.Slots) > 0 && len(p.Before.Slots) > 0 && m.Slots[0].Block.Parent == p.Before.Slots[0].Block.Parent {
		return &p.Before.Slots[0], &m.Slots[0]
	}
	return nil, nil
}

func (p *planted) chain() (chain []traces.Slot) {
	reached := p.After.Tip
	for _, s := range p.After.Slots {
		if s.Block.Parent == reached.Hash {
			chain, reached = append(chain, s), s.Block
		}
	}
	return chain
}

// breakTies makes the model follow another order of blocks, where two slots without locks tie.
func breakTies(prefers func(p *planted, in, own *traces.Block) bool) func(*planted) {
	return func(p *planted) {
		own, in := p.meeting()
		switch {
		case own == nil || own.Round != in.Round || own.Lock+in.Lock > 0 || own.Block == in.Block:
			p.Input.Message = &traces.Message{Kind: traces.Pull} // other merges would follow the model's order
		case prefers(p, in.Block, own.Block):
			p.Before.Slots, p.Input.Message.Slots = p.Before.Slots[1:], p.Input.Message.Slots[:1]
		default:
			p.Input.Message.Slots = nil
		}
		p.step()
	}
}

func oneVoteShort(when func(p *planted) bool) func(*planted) {
	return func(p *planted) {
		if seats := uint64(p.Seats(p.Before.Roster)); when(p) {
			p.Rules.AgreementQuorum -= min(p.Rules.AgreementQuorum, traces.Fraction(uint64(traces.One)/seats))
		}
		p.step()
	}
}

// Each fault is run against the family that is there to find it.
var (
	byPairs      = func() family { return pairs(quorum) }
	byChains     = func() family { return chains(quorum) }
	byThresholds = func() family { return thresholds(quorum) }
	byAged       = func() family { return aged(quorum) }
	byTies       = func() family { return ties(quorum, 1) }
	byWalks      = func() family { return walks(quorum, 1) }
)

var faults = map[string]struct {
	family func() family
	guard  refinement.Guard
	bend   func(*planted)
}{
	"three quarters in round 1 decide at once": {byPairs, refinement.Decided, func(p *planted) {
		if m := p.Input.Message; m != nil && m.Slots[0].Round == 1 && 4*bits.OnesCount64(m.Slots[0].Voters[0]) > 3*p.Members {
			p.Input.Message = &traces.Message{Kind: traces.Pull, Confirmed: []*traces.Block{m.Slots[0].Block}}
		}
		p.step()
	}},
	"a confirmation sweeps the kept slots": {byChains, refinement.SlotKept, func(p *planted) {
		if p.step(); len(p.Output.Confirmed) > 0 {
			p.After.Slots = p.chain()
		}
	}},
	"a lock two rounds old is forgotten": {byPairs, refinement.LockKept, func(p *planted) {
		if own, in := p.meeting(); own != nil && in.Round > own.Lock+2 {
			own.Lock = 0
		}
		p.step()
	}},
	"a restart drops the lock of a kept slot": {byChains, refinement.LockKept, func(p *planted) {
		if p.step(); p.Input.Kind == traces.Restart && len(p.chain()) < len(p.After.Slots) {
			p.After.Slots[len(p.After.Slots)-1].Lock = 0
		}
	}},
	"a pull offers a locked block as confirmed": {byPairs, refinement.SentConfirmed, func(p *planted) {
		if p.step(); p.Output.Send != nil && len(p.After.Slots) > 0 && p.After.Slots[0].Lock > 2 {
			p.Output.Send.Confirmed = append(p.Output.Send.Confirmed, p.After.Slots[0].Block)
		}
	}},
	"12 nodes decide one vote short":     {byThresholds, refinement.Decided, oneVoteShort(func(p *planted) bool { return p.Members == 12 })},
	"a committee decides one vote short": {byThresholds, refinement.Decided, oneVoteShort(func(p *planted) bool { return p.Rules.Committee == 5 })},
	"quorums follow the founders":        {byThresholds, refinement.Decided, oneVoteShort(func(p *planted) bool { return p.Seats(p.Before.Roster) > p.Members+1 })},
	"an abstainer votes": {byThresholds, refinement.VotesCast, func(p *planted) {
		waitsFor := p.Before.Marker
		p.Before.Marker = traces.Hash{}
		p.step()
		p.After.Marker = waitsFor
	}},
	"a lock expires after 40 rounds": {byAged, refinement.LockKept, func(p *planted) {
		if own, in := p.meeting(); own != nil && in.Round == own.Lock+40 {
			own.Lock = 0
		}
		p.step()
	}},
	"at most 1,000 slots are kept": {byAged, refinement.SlotKept, func(p *planted) {
		p.step()
		p.After.Slots = p.After.Slots[:min(len(p.After.Slots), 1000)]
	}},
	"a node prefers its own blocks": {byTies, refinement.RankKept, breakTies(func(p *planted, in, own *traces.Block) bool {
		return in.Proposer == p.ID || own.Proposer != p.ID && in.Time < own.Time
	})},
	"times are compared round a circle": {byTies, refinement.RankKept, breakTies(func(_ *planted, in, own *traces.Block) bool {
		return int64(in.Time-own.Time) < 0
	})},
	"a lock is stored in 32 bits": {byWalks, refinement.LockKept, func(p *planted) {
		if p.step(); p.Input.Kind == traces.Restart && len(p.After.Slots) > 0 {
			p.After.Slots[0].Lock = uint64(uint32(p.After.Slots[0].Lock))
		}
	}},
	"a fresh pull hides its locks": {byWalks, refinement.LockKept, func(p *planted) {
		if p.step(); p.Rules.FreshPull && p.Output.Send != nil && len(p.Output.Send.Slots) > 0 && p.Input.Kind == traces.Receive {
			if s := &p.Output.Send.Slots[0]; s.Lock < s.Round && len(p.Before.Slots) > 0 && p.Before.Slots[0].Lock == s.Lock && p.Before.Slots[0].Block == s.Block {
				s.Lock = 0
			}
		}
	}},
	"a removal is taken for a demotion": {byWalks, refinement.VotersFixed, func(p *planted) {
		if p.step(); p.After.Roster != p.Before.Roster && p.Input.Backup == nil && len(p.After.Roster.Removed) > 0 {
			r := p.After.Roster
			p.After.Roster = &traces.Roster{Next: r.Next, Learners: slices.Sorted(slices.Values(slices.Concat(r.Learners, r.Removed)))}
		}
	}},
	"any block ends an abstention": {byWalks, refinement.Abstention, func(p *planted) {
		if p.step(); len(p.Output.Confirmed) > 0 {
			p.After.Marker = traces.Hash{}
		}
	}},
}

// firstBreak ignores conformance, since the core does not have the fault.
func firstBreak(jobs []job, step StepFunc) *Failure {
	for _, j := range jobs {
		b := &bench{setting: j.setting, step: step}
		j.run(b)
		if i := slices.IndexFunc(b.failures, func(f Failure) bool { return f.Invariant != traces.Conformance }); i >= 0 {
			return &b.failures[i]
		}
	}
	return nil
}

func TestEachPlantedFaultFailsItsGuard(t *testing.T) {
	for name, fault := range faults {
		f := firstBreak(fault.family().jobs, plant(fault.bend))
		require.NotNil(t, f, name)
		require.Contains(t, f.Detail, "fails the guard "+string(fault.guard), name)
	}
}

func TestHarmlessChangesStayInsideTheProof(t *testing.T) {
	require.Nil(t, firstBreak(byTies().jobs[:8], plant(breakTies(func(_ *planted, in, own *traces.Block) bool { return in.Time > own.Time }))), "the later block wins")
	for name, bend := range map[string]func(*planted){
		"a push carries two blocks": func(p *planted) {
			if p.step(); p.Input.Kind == traces.Tick && p.Output.Send != nil && p.Before.Tip.Height > 1 {
				p.Output.Send.Confirmed = []*traces.Block{p.ledger.At(p.Before.Tip.Height - 1), p.Before.Tip}
			}
		},
		"a message carries the kept slots": func(p *planted) {
			if p.step(); p.Output.Send != nil {
				p.Output.Send.Slots = p.After.Slots
			}
		},
		"quorums are larger": func(p *planted) {
			p.Rules.PropagationQuorum, p.Rules.AgreementQuorum = traces.One-1, traces.One-1
			p.step()
		},
		"slots whose parent lost are dropped": func(p *planted) {
			p.step()
			p.After.Slots = slices.DeleteFunc(p.After.Slots, func(s traces.Slot) bool {
				return s.Block.Height == p.After.Tip.Height+1 && s.Block.Parent != p.After.Tip.Hash
			})
		},
	} {
		require.Nil(t, firstBreak(byWalks().jobs[:19], plant(bend)), name)
	}
}

func TestAFailureTellsItsStepAndRepeats(t *testing.T) {
	run := func(workers int) []Failure {
		return Run(t.Context(), Plan{Rules: quorum, Workers: workers, Model: plant(faults["a lock two rounds old is forgotten"].bend)}).Failures
	}
	failures := run(1)
	require.Equal(t, failures, run(3))
	require.Regexp(t, `^Under quorum with 3 founders and 3 seats, node 1 is put into this state, which no run need reach:
  the tip genesis
  a slot for block 1 of node 2 .*: round 1, lock 1, voters \[1\]
A push from node 0 has:
  a slot for block 1 of node 2 .*: round 4, lock 0, voters \[\]
Then node 1 receives a push from node 0. It is left with:
  the tip genesis
  a slot for block 1 of node 2 .*: round 4, lock 0, voters \[1\]
Its pull has:`, strings.Join(failures[len(failures)-1].Story, "\n"))

	circle := firstBreak(byTies().jobs, plant(faults["times are compared round a circle"].bend))
	require.Contains(t, circle.Story[len(circle.Story)-1], "In another step, node ")
}

func TestACoreThatDiffersAndAModelThatPanicsAreReported(t *testing.T) {
	idle := plant(func(p *planted) { p.Input.Kind = traces.Restart; p.step() })
	require.Equal(t, traces.Conformance, Run(t.Context(), Plan{Rules: quorum, Model: idle, Workers: 1}).Failures[0].Invariant)
	require.Contains(t, Run(t.Context(), Plan{Rules: quorum, Model: plant(func(*planted) { panic("no") })}).Failures[0].Detail, "panicked")
}
