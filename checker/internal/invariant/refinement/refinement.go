// Package refinement decides whether one step of a node under the quorum rules is a sequence
// of steps of the abstract protocol, which spec/proof proves safe for any size.
//
// A fork takes a long run of bad luck, but the step that makes it possible is common and local.
// So the check needs no history of votes. Its evidence is what the node held before the step
// and what it received in it; earlier steps have vouched for both.
//
// For each parent block, the node may move from the slot that it held, through any slot that it
// sent, to the slot that it holds afterwards, or to the one that it decided. It may count a
// quorum on the way. The check is as permissive as the abstract protocol: it does not ask that
// the node merges as the model does, or that it does anything at all.
package refinement

import (
	"fmt"
	"slices"

	"github.com/becp/becp/traces"
)

// History is the little that one step cannot show.
type History interface {
	Ranking
	// Rival returns a block other than b that was confirmed at b's height, and who confirmed it; or nil.
	Rival(b *traces.Block) (*traces.Block, traces.NodeID)
}

// Check returns the first guard that a step fails, or nil. If the step restores a backup, pass it through Restored first.
func (c Cluster) Check(t *traces.Transition, history History) *Failure {
	s := step{Cluster: c, Transition: t, history: history}
	if t.Input.Kind == traces.Receive {
		s.received, s.vouched = t.Input.Message.Slots, t.Input.Message.Confirmed
	}
	return s.check()
}

// CheckDurable is Check for a caller that has only the durable fields of Before. It takes locks, votes and decisions on trust.
func (c Cluster) CheckDurable(t *traces.Transition, history History) *Failure {
	s := step{Cluster: c, Transition: t, history: history, trusting: true}
	return s.check()
}

// Restored returns a step as if the node had begun it in the backup that it restores, or else t itself.
// A node that abstains under a new marker is a new node to the proof. Without one it has only lost its state.
func Restored(t *traces.Transition) *traces.Transition {
	in := &t.Input
	if in.Kind != traces.Abstain || in.Backup == nil || in.Payload == (traces.Hash{}) {
		return t
	}
	restored := *t
	restored.Before = *in.Backup
	return &restored
}

// step is one check.
type step struct {
	Cluster
	*traces.Transition
	history  History
	received []traces.Slot
	vouched  []*traces.Block // confirmed elsewhere
	trusting bool

	// passing is the slots that the node sent or decided, and held only during the step, in order.
	passing []*traces.Slot
	// rejoined is the height of the marker, if the step confirmed it.
	rejoined uint64
	// closed says that the step confirmed a block from which no older slot can descend.
	closed bool
}

func (s *step) fail(guard Guard, format string, args ...any) *Failure {
	return &Failure{guard, fmt.Sprintf("node %d ", s.Node) + fmt.Sprintf(format, args...)}
}

func (s *step) check() *Failure {
	if f := s.checkChain(); f != nil {
		return f
	}
	if f := s.checkSent(); f != nil {
		return f
	}
	if f := s.checkConfirmed(); f != nil {
		return f
	}
	return s.checkHeld()
}

// checkChain demands that the tip, the roster and the marker follow from the confirmed blocks.
func (s *step) checkChain() *Failure {
	tip, roster, marker := s.Before.Tip, s.Before.Roster, s.Before.Marker
	if s.Input.Kind == traces.Abstain && s.Input.Payload != (traces.Hash{}) {
		marker = s.Input.Payload
	}
	waitsFor := marker
	for _, b := range s.Output.Confirmed {
		if b.Parent != tip.Hash || b.Height != tip.Height+1 {
			return s.fail(ChildOfTip, "confirmed %v, which is no child of its tip, %v", b, tip)
		}
		if tip = b; b.Change.Kind != traces.NoChange {
			roster, s.closed = s.Apply(roster, b.Change), true
		}
		if marker != (traces.Hash{}) && b.Payload == marker {
			marker, s.rejoined, s.closed = traces.Hash{}, b.Height, true
		}
	}
	switch {
	case !same(tip, s.After.Tip):
		return s.fail(ChildOfTip, "has %v as its tip, but its ledger ends in %v", s.After.Tip, tip)
	case !s.sameRoster(roster, s.After.Roster):
		return s.fail(VotersFixed, "has the roster %+v, but its ledger gives %+v", s.spell(s.After.Roster), s.spell(roster))
	case s.After.Marker == marker:
	case marker != (traces.Hash{}):
		return s.fail(Abstention, "no longer waits for its marker, although it has not confirmed a block with it")
	case s.After.Marker != waitsFor:
		return s.fail(Abstention, "waits for a marker that it was not given")
	}
	return nil
}

// checkSent demands that a message shows only slots that the node held or received, and blocks that are confirmed.
func (s *step) checkSent() *Failure {
	m := s.Output.Send
	if m == nil {
		return nil
	}
	for _, b := range m.Confirmed {
		if !s.isConfirmed(b) {
			return s.fail(SentConfirmed, "sent %v as confirmed, but has not confirmed it", b)
		}
	}
	for i := range m.Slots {
		sent := &m.Slots[i]
		if showsPartOf(sent, s.Before.Slots, i) || showsPartOf(sent, s.After.Slots, i) || showsPartOf(sent, s.received, i) {
			continue
		}
		if f := s.reach(sent); f != nil {
			f.What += ", in a slot that it sent"
			return f
		}
		s.passing = append(s.passing, sent)
	}
	return nil
}

// showsPartOf reports whether a slot is one of a list, with some of its voters.
func showsPartOf(sent *traces.Slot, slots []traces.Slot, hint int) bool {
	held := slotFor(slots, sent.Block, hint)
	if held == nil || !samePlace(held, sent) {
		return false
	}
	for i, word := range sent.Voters {
		if word&^wordOf(held.Voters, i) != 0 {
			return false
		}
	}
	return true
}

func (s *step) isConfirmed(b *traces.Block) bool {
	switch from := s.Before.Tip.Height; {
	case b == nil:
		return false
	case b.Height > s.After.Tip.Height:
		return slices.ContainsFunc(s.vouched, func(c *traces.Block) bool { return *c == *b })
	case b.Height > from:
		return *s.Output.Confirmed[b.Height-from-1] == *b
	case b.Height == from:
		return s.Before.Tip == b || *s.Before.Tip == *b
	case b.Height == from-1:
		return s.Before.Tip.Parent == b.Hash
	}
	rival, _ := s.history.Rival(b)
	if rival == nil {
		return true
	}
	forked, _ := s.history.Rival(rival) // then agreement has broken already, and b may be this node's side
	return forked != nil
}

// checkConfirmed demands that each confirmed block was decided here, or is or lies below one confirmed elsewhere.
// A decided child says nothing of its parent, since each instance runs whatever becomes of the parent.
func (s *step) checkConfirmed() *Failure {
	confirmed := s.Output.Confirmed
	if s.trusting || len(confirmed) == 0 {
		return nil
	}
	if s.Input.Kind == traces.Regroup {
		return s.checkRegroup()
	}
	for i, b := range slices.Backward(confirmed) {
		if slices.ContainsFunc(s.vouched, func(c *traces.Block) bool { return s.isOrDescendsFrom(c, b) }) {
			confirmed = confirmed[i+1:]
			break
		}
	}
	for _, b := range confirmed {
		if f := s.decide(b); f != nil {
			return f
		}
	}
	return nil
}

// checkRegroup demands just what the caller of a regroup has checked with every voter: the preferred chain, and one new block.
func (s *step) checkRegroup() *Failure {
	if end := s.After.Tip; end.Parent != s.Before.Pref.Hash || end.Payload != s.Input.Payload || end.Change.Kind != traces.NoChange {
		return s.fail(Decided, "regrouped on %v, which is not the new child of the block that it preferred, %v", end, s.Before.Pref)
	}
	s.closed = true
	return nil
}

// checkHeld demands that each slot afterwards was reached by abstract steps, and that none that matters is gone.
func (s *step) checkHeld() *Failure {
	before, after := s.Before.Slots, s.After.Slots
	inPlace := len(before) <= len(after)
	for i := range after {
		held := &after[i]
		if i >= len(before) || !rivals(before[i].Block, held.Block) {
			inPlace = inPlace && i >= len(before)
			if countRivals(after, held.Block) > 1 {
				return s.fail(SlotKept, "holds two slots for the parent of %v", held.Block)
			}
		}
		if from := s.latest(held.Block, i); from != nil && samePlace(from, held) && slices.Equal(from.Voters, held.Voters) {
			continue
		}
		if f := s.reach(held); f != nil {
			return f
		}
	}
	for i := 0; i < len(before) && !inPlace && !s.closed; i++ {
		if f := s.checkKept(&before[i], i); f != nil {
			return f
		}
	}
	for _, sent := range s.passing {
		if f := s.checkKept(sent, 0); f != nil {
			return f
		}
	}
	return nil
}

func countRivals(slots []traces.Slot, b *traces.Block) (count int) {
	for i := range slots {
		if rivals(slots[i].Block, b) {
			count++
		}
	}
	return count
}

// isSettled reports whether a tip ends the contest of b and its rivals: their height is
// confirmed, or their parent is seen to lie off the confirmed chain.
func (s *step) isSettled(b, tip *traces.Block) bool {
	if b.Height <= tip.Height {
		return true
	}
	lowest := s.ancestorAt(b, tip.Height+1)
	return lowest != nil && lowest.Parent != tip.Hash
}

func (s *step) checkKept(old *traces.Slot, hint int) *Failure {
	if old.Block.Height <= s.After.Tip.Height || slotFor(s.After.Slots, old.Block, hint) != nil || s.isSettled(old.Block, s.After.Tip) {
		return nil
	}
	return s.fail(SlotKept, "forgot its slot for %s, although that height is not confirmed and the parent may still win", describe(old))
}

func (s *step) isOrDescendsFrom(c, b *traces.Block) bool {
	if c.Height <= b.Height {
		return same(c, b)
	}
	child := s.ancestorAt(c, b.Height+1)
	return child != nil && child.Parent == b.Hash
}

// ancestorAt returns b's ancestor at a height, or nil if the step does not show it.
func (s *step) ancestorAt(b *traces.Block, height uint64) *traces.Block {
	for b != nil && b.Height > height {
		b = s.parentOf(b)
	}
	return b
}

// parentOf returns a block's parent if the node held or received it, or nil.
func (s *step) parentOf(b *traces.Block) *traces.Block {
	for _, slots := range [...][]traces.Slot{s.After.Slots, s.Before.Slots, s.received} {
		if len(slots) == 0 {
			continue
		}
		// In a list with no fork, the height says where it is.
		if i := b.Height - 1 - slots[0].Block.Height; i < uint64(len(slots)) && slots[i].Block.Hash == b.Parent && slots[i].Block.Height+1 == b.Height {
			return slots[i].Block
		}
		for i := range slots {
			if p := slots[i].Block; p.Height+1 == b.Height && p.Hash == b.Parent {
				return p
			}
		}
	}
	for _, p := range s.vouched {
		if p.Height+1 == b.Height && p.Hash == b.Parent {
			return p
		}
	}
	return nil
}

// slotFor returns the slot that decides between b and its rivals, or nil. It looks at the hinted position first.
func slotFor(slots []traces.Slot, b *traces.Block, hint int) *traces.Slot {
	if hint < len(slots) && rivals(slots[hint].Block, b) {
		return &slots[hint]
	}
	for i := range slots {
		if rivals(slots[i].Block, b) {
			return &slots[i]
		}
	}
	return nil
}
