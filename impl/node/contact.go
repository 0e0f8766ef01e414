package node

import (
	"maps"
	"slices"

	"github.com/becp/becp/traces"
)

const (
	silentAfter = 3    // pushes without a word back
	maxContacts = 1024 // beyond it, those with no call under way are forgotten
	maxHolds    = 16   // blocks remembered for each
	lagUnit     = 64   // parts of a cycle
)

// contact is what the node has learned of one peer. All of it is a hint for
// speed: none of it is durable, and no promise rests on it.
type contact struct {
	unanswered int    // pushes since it was last heard from
	heardAt    uint64 // cycles; 0 is never
	askedAt    uint64 // the first call since it was last heard from, or 0
	lag        uint64 // the mean time of a call, in lagUnit

	pushes   int // under way
	pushedAt uint64
	told     uint64 // the value of pace.news in the last push
	repeated bool   // that push was the second with the same news

	tip   uint64        // it has confirmed at least this height
	holds []traces.Hash // the last blocks whose bodies it is taken to have
}

func (c *contact) noteHeld(b *traces.Block) {
	if slices.Contains(c.holds, b.Hash) {
		return
	}
	if len(c.holds) == maxHolds {
		c.holds = slices.Delete(c.holds, 0, 1)
	}
	c.holds = append(c.holds, b.Hash)
}

// noteMessage learns from a message which bodies its sender has.
func (c *contact) noteMessage(m *traces.Message) {
	if m.Kind == traces.Push {
		c.tip = 0 // A push states the tip, which a restored store can lower.
	}
	for _, b := range m.Confirmed {
		c.tip = max(c.tip, b.Height)
	}
	for i := range m.Slots {
		c.tip = max(c.tip, max(m.Slots[0].Block.Height, 1)-1)
		c.noteHeld(m.Slots[i].Block)
	}
}

// patience is how many cycles may begin before a call counts as overdue. It follows
// the link, or a slow one would look dead and draw ever more calls to other peers.
func (c *contact) patience() uint64 { return 1 + 3*c.lag/lagUnit }

// contact returns the record of a peer, and makes one if there is none.
func (p *peers) contact(peer traces.NodeID) *contact {
	c := p.contacts[peer]
	if c == nil {
		c = &contact{}
		p.contacts[peer] = c
	}
	return c
}

func (p *peers) asked(peer traces.NodeID) {
	if c := p.contact(peer); c.askedAt == 0 {
		c.askedAt = p.cycle
	}
}

func (p *peers) heardFrom(peer traces.NodeID) {
	c := p.contact(peer)
	c.unanswered, c.askedAt, c.heardAt = 0, 0, p.cycle
}

// answered notes the reply to a call that was made in the given cycle. Most calls on a fast link end
// in the cycle in which they began, and a few span two, so the mean measures less than a cycle too.
func (p *peers) answered(peer traces.NodeID, calledAt uint64) {
	p.heardFrom(peer)
	c, took := p.contact(peer), (p.cycle-calledAt)*lagUnit
	// One reply that a pause held up must not blind the node to a death soon after.
	c.lag = (7*c.lag + min(took, 4*c.lag+4*lagUnit)) / 8
}

func (p *peers) heardWithin(peer traces.NodeID, cycles uint64) bool {
	c := p.contacts[peer]
	return c != nil && c.heardAt > 0 && p.cycle <= c.heardAt+cycles
}

func (p *peers) isSilent(peer traces.NodeID) bool {
	c := p.contacts[peer]
	return c != nil && c.unanswered >= silentAfter
}

// isOverdue reports whether a peer has left a call unanswered for longer than its link explains.
func (p *peers) isOverdue(peer traces.NodeID) bool {
	c := p.contacts[peer]
	return c != nil && c.askedAt > 0 && p.cycle > c.askedAt+c.patience()
}

// onCycle keeps the contacts from growing with the member list.
func (p *peers) onCycle(cycle uint64) {
	if p.cycle = cycle; len(p.contacts) > maxContacts {
		maps.DeleteFunc(p.contacts, func(_ traces.NodeID, c *contact) bool { return c.pushes == 0 })
	}
}
