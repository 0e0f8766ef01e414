package model

// This file is Algorithms 1 to 3 of the paper, with the switches of the repaired rules.

import "github.com/becp/becp/traces"

// resolveDuplicate is the body of Algorithm 1's loop. The line numbers are the paper's.
func (s *step) resolveDuplicate(in traces.Entry) {
	own := s.entry(in.Block.Height)
	switch {
	case s.confirmedAt(in.Block.Height), // line 3
		s.Rules.ParentHash && !s.holdsParent(in.Block):
		s.lose(traces.Ignored, in.Block, in.Mass)
	case own != nil && s.order(in.Block, own.Block) == 0: // line 4
		own.VP += in.VP
		own.WP += in.WP
		own.VA += in.VA
		own.WA += in.WA
	case own != nil && s.order(in.Block, own.Block) < 0: // line 6
		s.forkResolution(in.Block.Height)
		s.adopt(in)
	case own == nil && (s.Rules.ParentHash || in.ParentProposer == s.Pref.Proposer): // line 12
		s.adopt(in)
	default:
		s.lose(traces.Ignored, in.Block, in.Mass)
	}
}

// adopt is lines 8–9 and 13–14 of Algorithm 1.
func (s *step) adopt(e traces.Entry) {
	e.VP += s.Rules.Unit
	e.Streak = 0
	// Taking the sender's phase would let one misled node confirm a block for all.
	if s.Rules.OwnPhase {
		e.Phase = traces.Propagation
	}
	s.insert(e)
	s.Pref = e.Block
	s.report(traces.Adopted, e.Block)
	if e.Phase == traces.Confirmed {
		s.confirmEntry(s.entry(e.Block.Height), traces.Decided)
	}
}

// forkResolution is Algorithm 2. It does not ask whether a descendant is confirmed.
func (s *step) forkResolution(height uint64) {
	for _, b := range s.family(height) {
		s.lose(traces.Discarded, b, s.remove(b.Height).Mass)
	}
}

// generateNewBlock is Algorithm 3.
func (s *step) generateNewBlock(time uint64, payload traces.Hash) {
	pending := 0
	for _, b := range s.preferredChain() {
		if !s.confirmedAt(b.Height) {
			pending++
		}
	}
	if above := s.Pref.Height + 1; s.entry(above) != nil || s.confirmedAt(above) || pending >= traces.MaxPending {
		return
	}
	b, one := s.childOfPref(time, payload, traces.Change{}), s.Rules.Unit
	s.insert(traces.Entry{Block: b, ParentProposer: s.Pref.Proposer, Mass: traces.Mass{VP: one, WP: one, WA: one}})
	s.Pref = b
	s.report(traces.Proposed, b)
}
