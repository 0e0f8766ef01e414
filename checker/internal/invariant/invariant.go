// Package invariant judges the invariants of docs/reference/protocol.md. They are written once, over
// a traces.Transition, which the model, the core and a recorded trace all provide.
package invariant

import (
	"github.com/becp/becp/checker/internal/invariant/refinement"
	"github.com/becp/becp/traces"
)

// Break is one invariant that a step broke.
type Break struct {
	Invariant traces.Invariant
	Detail    string // one sentence for people
}

// Vote is one phase of one round for one block.
type Vote struct {
	Block     traces.Hash
	Round     uint64
	Agreement bool
}

// VoteOf returns what the voters of a slot stand for.
func VoteOf(slot *traces.Slot) Vote {
	return Vote{slot.Block.Hash, slot.Round, slot.Lock == slot.Round}
}

// Facts is what the invariants need to know of the run before a step.
// Monitor keeps them for one run; a search can derive them from its state.
type Facts interface {
	refinement.History
	// Founders returns the number of founding members.
	Founders() int
	// Proposed reports whether a block with this content was proposed.
	Proposed(b *traces.Block) bool
	// Reached returns the seats that ever cast a vote, or nil. The slot's own voters are a claim, not a fact.
	Reached(slot *traces.Slot) traces.Voters
	// LastConfirmed returns the block last appended to a node's ledger, or nil if it is empty.
	LastConfirmed(node traces.NodeID) *traces.Block
}

// Check returns the safety invariants that are broken by a step, or in the state that it reached.
// The facts are those from before the step. Progress is judged apart, by Stalled.
func Check(rules *traces.Rules, t *traces.Transition, facts Facts) []Break {
	t = refinement.Restored(t)
	cluster := refinement.Cluster{Rules: rules, Founders: facts.Founders()}
	breaks := checkState(cluster, t, facts)
	if detail := mass(rules, t); detail != "" {
		breaks = append(breaks, Break{traces.MassConserved, detail})
	}
	if rules.Base == traces.Quorum {
		breaks = withFailure(breaks, cluster.Check(t, facts))
	}
	return breaks
}

// CheckChange is Check without mass, and without the guards of refinement that count votes.
// It needs only the durable fields of Before, and no messages.
func CheckChange(rules *traces.Rules, t *traces.Transition, facts Facts) []Break {
	t = refinement.Restored(t)
	cluster := refinement.Cluster{Rules: rules, Founders: facts.Founders()}
	breaks := checkState(cluster, t, facts)
	if rules.Base == traces.Quorum {
		breaks = withFailure(breaks, cluster.CheckDurable(t, facts))
	}
	return breaks
}

func withFailure(breaks []Break, f *refinement.Failure) []Break {
	if f == nil {
		return breaks
	}
	return append(breaks, Break{traces.Refinement, f.String()})
}

func checkState(cluster refinement.Cluster, t *traces.Transition, facts Facts) []Break {
	var breaks []Break
	note := func(name traces.Invariant, detail string) {
		if detail != "" {
			breaks = append(breaks, Break{name, detail})
		}
	}
	note(traces.PrefChain, prefChain(cluster.Rules, t))
	note(traces.LedgerChain, ledgerChain(t, facts))
	note(traces.Immutable, immutable(t))
	note(traces.AgreementOnChain, agreement(t, facts))
	note(traces.Validity, validity(t, facts))
	note(traces.Votes, votes(cluster, t, facts))
	return breaks
}

// Applies reports whether an invariant has anything to judge under the rules.
// Only quorum promises progress, so it is demanded of the others only if they claim it.
func Applies(rules *traces.Rules, name traces.Invariant) bool {
	quorum := rules.Base == traces.Quorum
	switch name {
	case traces.MassConserved:
		return !quorum
	case traces.Votes, traces.Refinement:
		return quorum
	case traces.Progress:
		return quorum || rules.Claimed(name)
	}
	return true
}

func same(a, b *traces.Block) bool { return a == b || a != nil && b != nil && a.Hash == b.Hash }

// entryAt returns the cached entry at a height, or nil.
func entryAt(entries []traces.Entry, height uint64) *traces.Entry {
	if len(entries) == 0 || height < entries[0].Block.Height {
		return nil
	}
	// Heights ascend strictly, so the entry cannot lie past this position.
	for i := int(min(height-entries[0].Block.Height, uint64(len(entries)-1))); i >= 0; i-- {
		if entries[i].Block.Height == height {
			return &entries[i]
		}
	}
	return nil
}
