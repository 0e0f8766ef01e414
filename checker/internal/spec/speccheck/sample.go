package speccheck

// This file picks the states at which to question tla-checker, in a graph too large for it.

import (
	"cmp"
	"slices"

	"github.com/becp/becp/checker/internal/explore"
	"github.com/becp/becp/traces"
)

// situation is one combination of the comparisons on which the rules branch. Its first
// number says which kind it is. It describes a step, and decides nothing about it.
type situation [12]int8

const (
	ofStep int8 = iota
	ofEffects
	ofSend
	ofCatchUp
	ofSlot
	ofEntry
	ofPhaseCheck
	ofMembers
)

// sampler picks a state whenever one of its transitions is in a situation not met before.
type sampler struct {
	epsilon uint64 // in percent
	seen    map[situation]bool
	edges   map[*explore.Edge]bool
	fresh   bool
}

func newSampler(rules *traces.Rules) *sampler {
	return &sampler{epsilon: uint64(rules.Epsilon / (traces.One / 100)), seen: map[situation]bool{}, edges: map[*explore.Edge]bool{}}
}

func (s *sampler) note(x situation) {
	if !s.seen[x] {
		s.seen[x], s.fresh = true, true
	}
}

// wants reports whether the transitions out of a state show something new.
func (s *sampler) wants(arcs []explore.Arc) bool {
	s.fresh = false
	for _, arc := range arcs {
		s.note(situation{ofStep, int8(arc.Kind)})
		if e := arc.Edge; e != nil && !s.edges[e] {
			s.edges[e] = true
			s.describe(arc.Kind, e)
		}
	}
	return s.fresh
}

func flag(b bool) int8 {
	if b {
		return 1
	}
	return 0
}

func sign[T cmp.Ordered](a, b T) int8 { return int8(cmp.Compare(a, b)) }

// above says how far a block is above the tip: not at all, by one, or by more.
func above(s *traces.State, b *traces.Block) int8 {
	return int8(min(max(int(b.Height)-int(s.Tip.Height), 0), 2))
}

// rivalry says how two blocks compare by t and, if that is equal, by proposer and then by identity.
func rivalry(a, b *traces.Block) int8 {
	if a.Time != b.Time {
		return sign(a.Time, b.Time) * (3 + flag(sign(a.Time, b.Time) != sign(a.Proposer, b.Proposer)))
	}
	return cmp.Or(2*sign(a.Proposer, b.Proposer), flag(a.Hash != b.Hash))
}

func (s *sampler) describe(kind traces.StepKind, e *explore.Edge) {
	before, after := &e.From.State, &e.To.State
	kept := func(s *traces.State) int8 { return flag(len(s.Slots) > int(s.Pref.Height-s.Tip.Height)) }
	witnessed := slices.ContainsFunc(before.Slots, func(slot traces.Slot) bool { return len(slot.Voters.Members()) > 1 })
	s.note(situation{ofStep, int8(kind), kept(before), kept(after), flag(witnessed), flag(len(before.Entries) > 0)})
	s.describeMembers(kind, e)
	previous := int8(-1)
	for _, effect := range e.Effects {
		s.note(situation{ofEffects, int8(kind), previous, int8(effect.Kind), above(before, effect.Block)})
		previous = int8(effect.Kind)
	}
	if m := e.Sent; m != nil {
		s.note(situation{ofSend, int8(m.Kind), int8(min(len(m.Confirmed), 2)), int8(min(before.Tip.Height, 2)), flag(len(m.Entries) < len(before.Entries))})
	}
	if kind == traces.StepTick {
		s.describePhaseCheck(before, after)
	}
	if m := e.Received; m != nil {
		for _, b := range m.Confirmed {
			s.describeCatchUp(before, after, b)
		}
		for i := range m.Slots {
			s.describeSlot(before, after, &m.Slots[i])
		}
		for i := range m.Entries {
			s.describeEntry(before, &m.Entries[i])
		}
	}
}

func (s *sampler) describeMembers(kind traces.StepKind, e *explore.Edge) {
	before, after := &e.From.State, &e.To.State
	abstains := func(s *traces.State) int8 { return flag(s.Marker != traces.Hash{}) }
	s.note(situation{ofMembers, 0, int8(kind), abstains(before), abstains(after), flag(e.From.Forgot), flag(e.From.Lost != nil), flag(e.To.Lost != nil),
		flag(len(before.Slots) > 0), flag(len(after.Slots) > 0)})
	s.note(situation{ofMembers, 1, int8(kind), int8(before.Tip.Change.Kind), int8(after.Tip.Change.Kind), flag(after.Pref.Change.Kind != traces.NoChange),
		flag(before.Pref.Hash != after.Pref.Hash)})
}

func slotFor(s *traces.State, parent traces.Hash) *traces.Slot {
	if i := slices.IndexFunc(s.Slots, func(slot traces.Slot) bool { return slot.Block.Parent == parent }); i >= 0 {
		return &s.Slots[i]
	}
	return nil
}

func entryAt(s *traces.State, height uint64) *traces.Entry {
	if i := slices.IndexFunc(s.Entries, func(e traces.Entry) bool { return e.Block.Height == height }); i >= 0 {
		return &s.Entries[i]
	}
	return nil
}

// holding says whether the cache has nothing at a height, that block or another, and whether it is confirmed.
func holding(s *traces.State, height uint64, hash traces.Hash) int8 {
	e := entryAt(s, height)
	if e == nil {
		return 0
	}
	return 1 + flag(e.Block.Hash == hash) + 2*flag(e.Phase == traces.Confirmed)
}

func holdsParent(s *traces.State, b *traces.Block) int8 {
	return flag(b.Parent == s.Tip.Hash || slices.ContainsFunc(s.Slots, func(slot traces.Slot) bool { return slot.Block.Hash == b.Parent }))
}

// child says whether the entry above a height is there, descends from the entry at it, and is confirmed.
func child(s *traces.State, height uint64) int8 {
	own, next := entryAt(s, height), entryAt(s, height+1)
	if own == nil || next == nil {
		return 0
	}
	return 1 + flag(next.Block.Parent == own.Block.Hash) + 2*flag(next.Phase == traces.Confirmed)
}

func (s *sampler) describeCatchUp(before, after *traces.State, b *traces.Block) {
	x := situation{ofCatchUp, above(before, b), holdsParent(before, b), flag(after.Tip.Height >= b.Height),
		holding(before, b.Height-1, b.Parent), holding(before, b.Height, b.Hash), child(before, b.Height)}
	if own := slotFor(before, b.Parent); own != nil {
		x[7] = 1 + flag(own.Block.Hash == b.Hash)
	}
	s.note(x)
}

func (s *sampler) describeSlot(before, after *traces.State, in *traces.Slot) {
	own := slotFor(before, in.Block.Parent)
	s.note(situation{ofSlot, 0, above(before, in.Block), holdsParent(before, in.Block), flag(own != nil), flag(in.Lock == in.Round),
		int8(len(in.Voters.Members())), flag(slotFor(after, in.Block.Parent) != nil)})
	if own != nil {
		s.note(situation{ofSlot, 1, rivalry(in.Block, own.Block), sign(in.Round, own.Round), sign(in.Lock, own.Lock),
			flag(in.Lock == 0), flag(own.Lock == 0), flag(in.Lock == in.Round), flag(own.Lock == own.Round)})
		s.note(situation{ofSlot, 2, flag(in.Block.Hash == own.Block.Hash), sign(in.Round, own.Round), sign(in.Lock, own.Lock),
			int8(len(own.Voters.Members())), flag(own.Voters[0]&^in.Voters[0] == 0), flag(in.Voters[0]&^own.Voters[0] == 0)})
	}
}

func (s *sampler) describeEntry(before *traces.State, in *traces.Entry) {
	b := in.Block
	x := situation{ofEntry, 0, flag(b.Height > before.Tip.Height), holding(before, b.Height, b.Hash),
		flag(b.Parent == before.Tip.Hash || holding(before, b.Height-1, b.Parent)%2 == 0 && entryAt(before, b.Height-1) != nil)}
	if own := entryAt(before, b.Height); own != nil {
		x[5] = rivalry(b, own.Block)
		s.note(situation{ofEntry, 1, flag(x[5] < 0), child(before, b.Height)})
	} else {
		x[5] = flag(in.ParentProposer == before.Pref.Proposer)
	}
	s.note(x)
	s.note(situation{ofEntry, 2, int8(in.Phase), holding(before, b.Height, b.Hash)})
}

func (s *sampler) describePhaseCheck(before, after *traces.State) {
	for _, e := range before.Entries {
		x := situation{ofPhaseCheck, int8(e.Phase), int8(e.Streak), -1, -1}
		if now := entryAt(after, e.Block.Height); now != nil {
			x[3], x[4] = int8(now.Phase), int8(now.Streak)
			count, weight := now.VP, now.WP
			if e.Phase == traces.Agreement {
				count, weight = now.VA, now.WA
			}
			counted, size := 100*count*after.W, weight*after.V
			s.note(situation{ofPhaseCheck, -1, flag(after.V == 0), flag(after.W == 0), flag(weight == 0), flag(e.Streak > 0),
				sign(counted, (100-s.epsilon)*size), sign(counted, (100+s.epsilon)*size)})
		}
		if e.Phase == traces.Agreement {
			x[5] = holding(before, e.Block.Height-1, e.Block.Parent)
		}
		s.note(x)
	}
}
