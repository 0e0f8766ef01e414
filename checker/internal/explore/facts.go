package explore

import (
	"slices"

	"github.com/becp/becp/checker/internal/invariant"
	"github.com/becp/becp/traces"
)

// nameSet is a set of the protocol's invariants.
type nameSet uint64

func setOf(names ...traces.Invariant) nameSet {
	var set nameSet
	for i, name := range traces.Invariants() {
		if slices.Contains(names, name) {
			set |= 1 << i
		}
	}
	return set
}

func (s nameSet) names() []traces.Invariant {
	return slices.DeleteFunc(traces.Invariants(), func(name traces.Invariant) bool { return s&setOf(name) == 0 })
}

// facts answers the invariants without a history, which would multiply the states.
// It vouches for a block or a vote only if the node held it before the step or received
// it in the step. Earlier steps have vouched for those, so the invariant follows by induction.
type facts struct {
	machine *machine
	step    *traces.Transition
	from    *Local
	cluster []*Local
}

func (f *facts) received() *traces.Message {
	if m := f.step.Input.Message; m != nil {
		return m
	}
	return &traces.Message{}
}

// Proposed implements invariant.Facts.
func (f *facts) Proposed(b *traces.Block) bool {
	if made := f.machine.Block(b.Hash); made == nil || *made != *b {
		return false
	}
	held, m := f.from, f.received()
	if f.step.Input.Backup != nil {
		held = f.machine.backup(held)
	}
	before := &held.State
	is := func(c *traces.Block) bool { return c.Hash == b.Hash }
	inEntry := func(e traces.Entry) bool { return is(e.Block) }
	inSlot := func(s traces.Slot) bool { return is(s.Block) }
	return slices.ContainsFunc(held.Ledger, is) || slices.ContainsFunc(m.Confirmed, is) ||
		slices.ContainsFunc(before.Entries, inEntry) || slices.ContainsFunc(m.Entries, inEntry) ||
		slices.ContainsFunc(before.Slots, inSlot) || slices.ContainsFunc(m.Slots, inSlot)
}

// Reached implements invariant.Facts.
func (f *facts) Reached(slot *traces.Slot) traces.Voters {
	var voters uint64 // MaxNodes fit one word
	for _, slots := range [][]traces.Slot{f.step.Before.Slots, f.received().Slots} {
		for i := range slots {
			if invariant.VoteOf(&slots[i]) == invariant.VoteOf(slot) {
				voters |= slots[i].Voters[0]
			}
		}
	}
	return traces.Voters{voters}
}

// Founders implements invariant.Facts.
func (f *facts) Founders() int { return f.machine.bounds.Nodes }

// Ranks implements invariant.Facts. One step alone fits some order, so ties are left to the checks that have a history.
func (f *facts) Ranks(_, _ *traces.Block) bool { return true }

// Rival implements invariant.Facts.
func (f *facts) Rival(b *traces.Block) (*traces.Block, traces.NodeID) { return rival(f.cluster, b) }

func rival(cluster []*Local, b *traces.Block) (*traces.Block, traces.NodeID) {
	for _, l := range cluster {
		for _, ledger := range [...][]*traces.Block{l.Ledger, l.Lost} {
			for _, c := range ledger {
				if c.Height == b.Height && c.Hash != b.Hash {
					return c, l.Node
				}
			}
		}
	}
	return nil, traces.NoNode
}

// LastConfirmed implements invariant.Facts.
func (f *facts) LastConfirmed(traces.NodeID) *traces.Block {
	if len(f.from.Ledger) == 0 {
		return nil
	}
	return f.from.Ledger[len(f.from.Ledger)-1]
}

// brokenBy returns the invariants that a move breaks when it is taken in a state.
func (m *machine) brokenBy(s *State, move *Move) (broken nameSet) {
	for _, e := range move.edges() {
		broken |= e.broken
		for _, b := range e.Confirmed() {
			if other, _ := rival(s.Nodes, b); other != nil {
				broken |= m.judge(m.transition(e.From, e.input, e.Received), e.From, s.Nodes)
				break
			}
		}
	}
	return broken
}
