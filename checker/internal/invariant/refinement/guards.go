package refinement

// This file is the guards of the abstract protocol, as pure functions.

import (
	"fmt"

	"github.com/becp/becp/traces"
)

// Guard names one condition that the proof needs of a step.
type Guard string

// The guards.
const (
	RankKept        Guard = "rank-kept"         // move: (round, block) does not fall
	LockKept        Guard = "lock-kept"         // move: (lock, block) does not fall, once the lock is above 0
	LockWithinRound Guard = "lock-within-round" // move: the round is at least 1, and the lock is not above it
	LockPassed      Guard = "lock-passed"       // move and agree: a lock was received, or counted from a Propagation quorum
	VotesCast       Guard = "votes-cast"        // move: each voter is the node itself, or was held or received
	AboveTip        Guard = "above-tip"         // move: a node casts a vote only where the parent is its tip or may descend from it
	Decided         Guard = "decided"           // decide and catch-up: an Agreement quorum, or a block confirmed elsewhere
	SlotKept        Guard = "slot-kept"         // restart and retire: one slot for each parent, for as long as it can matter
	SentConfirmed   Guard = "sent-confirmed"    // send: a block sent as confirmed is confirmed
	ChildOfTip      Guard = "child-of-tip"      // chain: the ledger grows by children of its tip
	VotersFixed     Guard = "voters-fixed"      // the voters of a slot are a function of its parent
	Abstention      Guard = "abstention"        // a node that may have forgotten votes waits for its marker
	QuorumsOverlap  Guard = "quorums-overlap"   // every Propagation quorum meets every Agreement quorum
	HashesDiffer    Guard = "hashes-differ"     // a hash covers every field of its block
)

// Guards lists the guards of a step. The last two above are assumptions, which no one step can fail.
func Guards() []Guard {
	return []Guard{RankKept, LockKept, LockWithinRound, LockPassed, VotesCast, AboveTip, Decided, SlotKept, SentConfirmed, ChildOfTip, VotersFixed, Abstention}
}

// Failure is a step that is no sequence of abstract steps.
type Failure struct {
	Guard Guard
	What  string // what the node did
}

func (f *Failure) String() string {
	return fmt.Sprintf("%s. That fails the guard %s, so the rules have left the proof; it is not yet a fork", f.What, f.Guard)
}

// Ranking is a strict total order of rival blocks. The proof holds for any one.
type Ranking interface {
	// Ranks reports whether high may stand above low, which is another block with the same parent.
	Ranks(high, low *traces.Block) bool
}

// WellFormed is the guard LockWithinRound.
func WellFormed(s *traces.Slot) bool { return s.Round >= 1 && s.Lock <= s.Round }

// KeepsRank is the guard RankKept. From is nil if the node had no slot.
func KeepsRank(from, to *traces.Slot, order Ranking) bool {
	return from == nil || atLeast(to.Round, to.Block, from.Round, from.Block, order)
}

// KeepsLock is the guard LockKept. From is nil if the node had no slot.
func KeepsLock(from, to *traces.Slot, order Ranking) bool {
	return from == nil || from.Lock == 0 || atLeast(to.Lock, to.Block, from.Lock, from.Block, order)
}

func atLeast(r uint64, a *traces.Block, q uint64, b *traces.Block, order Ranking) bool {
	return r > q || r == q && (same(a, b) || order.Ranks(a, b))
}

// Quorum returns the fewest votes that are more than a fraction of the seats.
func Quorum(seats int, fraction traces.Fraction) int {
	return int(uint64(seats)*uint64(fraction)/uint64(traces.One)) + 1
}

// Overlap is the guard QuorumsOverlap. It is a property of the rules and the size, and not of a step.
func Overlap(seats int, propagation, agreement traces.Fraction) bool {
	return Quorum(seats, propagation)+Quorum(seats, agreement) > seats
}

func same(a, b *traces.Block) bool { return a == b || a.Hash == b.Hash }

// rivals reports whether two blocks have one parent, and so belong to one instance of the protocol.
func rivals(a, b *traces.Block) bool { return a == b || a.Height == b.Height && a.Parent == b.Parent }

func inAgreement(s *traces.Slot) bool { return s.Lock == s.Round }

// samePlace reports whether two slots differ in their voters at most.
func samePlace(a, b *traces.Slot) bool {
	return a.Round == b.Round && a.Lock == b.Lock && same(a.Block, b.Block)
}

func sameVote(a, b *traces.Slot) bool {
	return a.Round == b.Round && inAgreement(a) == inAgreement(b) && same(a.Block, b.Block)
}

func describe(s *traces.Slot) string {
	return fmt.Sprintf("%v at round %d with lock %d", s.Block, s.Round, s.Lock)
}
