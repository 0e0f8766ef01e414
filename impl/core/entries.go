package core

import (
	"slices"

	"github.com/becp/becp/traces"
)

// This file is the block cache of paper and repaired: PTP and Algorithms 1-3.

// entryAt returns where the entry of a height is, or where it would go.
func (c *Core) entryAt(height uint64) (index int, found bool) {
	// The cache has gaps only after the paper's rules have gone wrong.
	if i := height - c.tip.Height - 1; i < uint64(len(c.entries)) && c.entries[i].Block.Height == height {
		return int(i), true
	}
	low, high := 0, len(c.entries)
	for low < high {
		if middle := (low + high) / 2; c.entries[middle].Block.Height < height {
			low = middle + 1
		} else {
			high = middle
		}
	}
	return low, low < len(c.entries) && c.entries[low].Block.Height == height
}

// parentOf says what the node knows of the parent of b, whose place in the cache is i.
func (c *Core) parentOf(b *traces.Block, i int) (held, confirmed bool) {
	if i == 0 {
		held = isChild(b, c.tip)
		return held, held
	}
	below := &c.entries[i-1]
	held = isChild(b, below.Block)
	return held, held && below.Phase == traces.Confirmed
}

// preferredEntries returns the part of the cache that is the preferred chain.
func (c *Core) preferredEntries() []traces.Entry {
	last, found := c.entryAt(c.pref.Height)
	if !found || !sameBlock(c.entries[last].Block, c.pref) {
		return nil
	}
	first := last
	for first > 0 && isChild(c.entries[first].Block, c.entries[first-1].Block) {
		first--
	}
	return c.entries[first : last+1]
}

// endOfLine returns the index after the last cached descendant of entry i.
func (c *Core) endOfLine(i int) int {
	end := i + 1
	for end < len(c.entries) && isChild(c.entries[end].Block, c.entries[end-1].Block) {
		end++
	}
	return end
}

func (c *Core) proposeEntry(time uint64, payload traces.Hash, out *Output) {
	height := c.pref.Height + 1
	i, taken := c.entryAt(height)
	if taken || height <= c.tip.Height {
		return
	}
	pending := 0
	for _, e := range c.preferredEntries() {
		if e.Phase != traces.Confirmed {
			pending++
		}
	}
	if pending >= traces.MaxPending {
		return
	}
	one := c.rules.unit
	b := NewBlock(height, c.self, time, c.pref.Hash, payload)
	c.prefer(i, traces.Entry{Block: b, ParentProposer: c.pref.Proposer, Mass: traces.Mass{VP: one, WP: one, WA: one}})
	out.changed(traces.Proposed, b)
}

// prefer stores an entry at index i and makes it B_pref.
func (c *Core) prefer(i int, e traces.Entry) {
	c.entries = slices.Insert(c.entries, i, e)
	c.pref = e.Block
}

// shareEntries moves half of the mass of each gossiped entry into m.
func (c *Core) shareEntries(m *traces.Message) {
	entries, skipConfirmed := c.entries, c.rules.catchUp
	shares := slices.Grow(m.Entries, len(entries))[:len(entries)]
	n := 0
	for i := range entries {
		e := &entries[i]
		if skipConfirmed && e.Phase == traces.Confirmed {
			continue
		}
		share := &shares[n]
		share.Block, share.ParentProposer, share.Phase, share.Streak = e.Block, e.ParentProposer, e.Phase, 0
		if e.VP|e.WP|e.VA|e.WA <= 1 { // A confirmed entry is soon spent, and its memory can stay clean.
			share.Mass = traces.Mass{}
		} else {
			share.VP = takeHalf(&e.VP)
			share.WP = takeHalf(&e.WP)
			share.VA = takeHalf(&e.VA)
			share.WA = takeHalf(&e.WA)
		}
		n++
	}
	m.Entries = shares[:n]
}

func (c *Core) mergeEntries(m *traces.Message, settled int, out *Output) {
	c.v += m.V
	c.w += m.W
	for _, b := range m.Confirmed {
		if b.Height > c.tip.Height {
			c.catchUpEntries(b, out)
		}
	}
	if c.rules.reportLoss {
		settled = 0 // each has to be reported
	}
	for i := settled; i < len(m.Entries); i++ {
		if in := &m.Entries[i]; !c.mergeEntry(in, out) && c.rules.reportLoss {
			out.lost(traces.Ignored, in)
		}
	}
}

// mergeEntry reports whether the node took the entry's mass.
func (c *Core) mergeEntry(in *traces.Entry, out *Output) bool {
	b := in.Block
	if b.Height <= c.tip.Height {
		return false // It has retired here. Taking it again would confirm its height twice.
	}
	i, found := c.entryAt(b.Height)
	if c.rules.parentHash {
		if held, _ := c.parentOf(b, i); !held {
			return false // or the cache would stop being one chain
		}
	}
	switch {
	case !found:
		if !c.rules.parentHash && in.ParentProposer != c.pref.Proposer {
			return false
		}
	case c.entries[i].Phase == traces.Confirmed:
		return false
	case c.countsAsSame(c.entries[i].Block, b):
		addMass(&c.entries[i].Mass, &in.Mass)
		return true
	case earlier(b, c.entries[i].Block):
		c.resolveFork(i, out)
	default:
		return false
	}
	c.adopt(i, in, out)
	return true
}

// countsAsSame is the rules' test of identity, which the paper makes without hashes.
func (c *Core) countsAsSame(a, b *traces.Block) bool {
	if c.rules.parentHash {
		return sameBlock(a, b)
	}
	return a.Time == b.Time && a.Proposer == b.Proposer
}

// resolveFork discards entry i and its cached descendants.
func (c *Core) resolveFork(i int, out *Output) {
	end := c.endOfLine(i)
	for j := i; j < end; j++ {
		out.lost(traces.Discarded, &c.entries[j])
	}
	c.entries = slices.Delete(c.entries, i, end)
}

func (c *Core) adopt(i int, in *traces.Entry, out *Output) {
	e := *in
	e.VP += c.rules.unit
	if c.rules.ownPhase {
		e.Phase = traces.Propagation // or the node would skip its own count, and never add to va
	}
	c.prefer(i, e)
	out.changed(traces.Adopted, e.Block)
	if e.Phase == traces.Confirmed {
		c.confirmEntry(i, traces.Decided, out)
	}
}

func (c *Core) checkPhases(out *Output) {
	for i := 0; i < len(c.entries); i++ {
		e := &c.entries[i]
		if e.Phase == traces.Confirmed || !c.extendStreak(e) {
			continue
		}
		if e.Phase == traces.Propagation {
			e.Phase, e.Streak = traces.Agreement, 0
			e.VA += c.rules.unit
			out.changed(traces.Agreed, e.Block)
			continue
		}
		if _, parentConfirmed := c.parentOf(e.Block, i); parentConfirmed || !c.rules.inOrder {
			// Retiring shifts the cache down, and may take entries beyond this one.
			i = max(i-c.confirmEntry(i, traces.Decided, out), -1)
		}
	}
}

// extendStreak counts this cycle, and reports whether the streak is full.
func (c *Core) extendStreak(e *traces.Entry) bool {
	count, weight := e.VP, e.WP
	if e.Phase == traces.Agreement {
		count, weight = e.VA, e.WA
	}
	if near(c.v, c.w, count, weight, c.rules.epsilon) {
		e.Streak = min(e.Streak+1, c.rules.psi)
	} else {
		e.Streak = 0 // or an estimate that only swings past the size would end a phase
	}
	return e.Streak == c.rules.psi
}

// confirmEntry confirms entry i, and returns how many entries then retired.
func (c *Core) confirmEntry(i int, how traces.EffectKind, out *Output) (retired int) {
	c.entries[i].Phase, c.entries[i].Streak = traces.Confirmed, 0
	out.confirmed(how, c.entries[i].Block)
	if !c.rules.catchUp {
		return 0
	}
	for ; retired < len(c.entries); retired++ {
		e := &c.entries[retired]
		if e.Phase != traces.Confirmed || e.Block.Height != c.tip.Height+1 {
			break
		}
		c.tip = e.Block
		if c.rules.reportLoss {
			out.lost(traces.Retired, e)
		}
	}
	c.entries = slices.Delete(c.entries, 0, retired)
	return retired
}

// catchUpEntries takes a block above the tip that a peer has confirmed, if it fits.
func (c *Core) catchUpEntries(b *traces.Block, out *Output) {
	parent, lowest := c.tip, b.Height
	if !isChild(b, parent) {
		chain := c.preferredEntries()
		at := slices.IndexFunc(chain, func(e traces.Entry) bool { return isChild(b, e.Block) })
		if at < 0 {
			return
		}
		parent, lowest = chain[at].Block, chain[0].Block.Height
	}
	i, found := c.entryAt(b.Height)
	held := found && sameBlock(c.entries[i].Block, b)
	if found && !held && slices.ContainsFunc(c.entries[i:c.endOfLine(i)], isConfirmed) {
		return // The chain has forked. Giving up a confirmed block would only hide that.
	}

	for height := lowest; height < b.Height; height++ {
		c.catchUpAt(height, out)
	}
	if !held {
		if i, found = c.entryAt(b.Height); found {
			c.resolveFork(i, out)
		}
		c.prefer(i, traces.Entry{Block: b, ParentProposer: parent.Proposer})
	}
	c.catchUpAt(b.Height, out)
}

// catchUpAt confirms the entry of a height, unless it is confirmed or has retired.
func (c *Core) catchUpAt(height uint64, out *Output) {
	if i, found := c.entryAt(height); found && !isConfirmed(c.entries[i]) {
		c.confirmEntry(i, traces.CaughtUp, out)
	}
}

func isConfirmed(e traces.Entry) bool { return e.Phase == traces.Confirmed }
