package induction

// This file builds blocks, voter sets and states.

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// setting is a cluster.
type setting struct {
	rules    traces.Rules
	founders int
	open     bool // the core lets the members change
}

func (s *setting) cluster() refinement.Cluster {
	return refinement.Cluster{Rules: &s.rules, Founders: s.founders}
}

// vertex is a block in a tree of blocks.
type vertex struct {
	*traces.Block
	parent   *vertex
	children []*vertex
	roster   *traces.Roster // once the block is confirmed
}

func genesis() *vertex { return &vertex{Block: core.Genesis()} }

// grow adds a child with the proposer, time, payload and change of a draft.
func (s *setting) grow(parent *vertex, draft traces.Block) *vertex {
	draft.Height, draft.Parent = parent.Height+1, parent.Hash
	draft.Hash = model.HashOf(&draft)
	if i := slices.IndexFunc(parent.children, func(c *vertex) bool { return c.Hash == draft.Hash }); i >= 0 {
		return parent.children[i]
	}
	child := &vertex{Block: &draft, parent: parent, roster: parent.roster}
	if child.changes() {
		child.roster = s.cluster().Apply(parent.roster, draft.Change)
	}
	parent.children = append(parent.children, child)
	return child
}

func (v *vertex) changes() bool { return v.Change.Kind != traces.NoChange }

// ledger returns the chain that ends in v, without genesis. It may begin far above that.
func (v *vertex) ledger() ledger {
	var chain ledger
	for ; v != nil && v.Height > 0; v = v.parent {
		chain = append(chain, v.Block)
	}
	slices.Reverse(chain)
	return chain
}

// ledger is the newest blocks of a chain.
type ledger []*traces.Block

// At implements traces.Ledger.
func (l *ledger) At(height uint64) *traces.Block {
	if len(*l) == 0 || height-(*l)[0].Height >= uint64(len(*l)) {
		return nil
	}
	return (*l)[height-(*l)[0].Height]
}

// stateOn returns the durable state that has a tip and some slots.
func stateOn(tip *vertex, slots []traces.Slot) traces.State {
	s := traces.State{Tip: tip.Block, Pref: tip.Block, Roster: tip.roster, Slots: slices.Clone(slots)}
	slices.SortFunc(s.Slots, func(a, b traces.Slot) int {
		return cmp.Or(cmp.Compare(a.Block.Height, b.Block.Height), bytes.Compare(a.Block.Parent[:], b.Block.Parent[:]))
	})
	for _, slot := range s.Slots {
		if slot.Block.Parent == s.Pref.Hash {
			s.Pref = slot.Block
		}
	}
	return s
}

// seatsFrom returns the set of count seats from the first on, going round past the last.
func seatsFrom(first, count, seats int) traces.Voters {
	set := make(traces.Voters, (seats+63)/64)
	for seat, left := (first%seats+seats)%seats, min(count, seats); left > 0; {
		n := min(left, 64-seat%64, seats-seat)
		set[seat/64] |= (1<<n - 1) << (seat % 64)
		seat, left = (seat+n)%seats, left-n
	}
	return set
}

// need returns the votes that end a slot's phase.
func (s *setting) need(slot *traces.Slot, seats int) int {
	if slot.Lock == slot.Round {
		return refinement.Quorum(seats, s.rules.AgreementQuorum)
	}
	return refinement.Quorum(seats, s.rules.PropagationQuorum)
}

func receive(kind traces.MessageKind, to traces.NodeID, confirmed []*traces.Block, slots ...traces.Slot) traces.Input {
	m := &traces.Message{Kind: kind, From: peerOf(to), To: to, Confirmed: confirmed, Slots: slots}
	return traces.Input{Kind: traces.Receive, Message: m}
}

func peerOf(node traces.NodeID) traces.NodeID {
	if node == 0 {
		return 1
	}
	return node - 1
}
