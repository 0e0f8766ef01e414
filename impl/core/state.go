package core

import (
	"errors"
	"fmt"
	"math"

	"github.com/becp/becp/impl/internal/roster"
	"github.com/becp/becp/traces"
)

// ErrDamaged marks a durable state that no run of the rules could have left.
var ErrDamaged = errors.New("damaged durable state")

// State copies the whole state, reusing the buffers of into.
func (c *Core) State(into *traces.State) {
	into.Ticks, into.V, into.W, into.Tip, into.Pref = c.ticks, c.v, c.w, c.tip, c.pref
	into.Roster, into.Marker = c.roster, c.Marker()
	into.Entries = append(into.Entries[:0], c.entries...)
	into.Slots = into.Slots[:0]
	for i := range c.slots {
		into.Slots = appendSlot(into.Slots, &c.slots[i], c.slots[i].voters.set)
	}
}

// Durable copies what must survive a crash, reusing the buffers of into. Masses
// and streaks are zero, and voter sets have no words.
func (c *Core) Durable(into *traces.State) {
	into.Ticks, into.V, into.W, into.Tip, into.Pref = c.ticks, 0, 0, c.tip, c.pref
	into.Roster, into.Marker = c.roster, c.Marker()
	into.Entries = appendDurable(into.Entries[:0], c.entries)
	into.Slots = into.Slots[:0]
	for i := range c.slots {
		into.Slots = appendSlot(into.Slots, &c.slots[i], nil)
	}
}

func appendDurable(to, entries []traces.Entry) []traces.Entry {
	for _, e := range entries {
		to = append(to, traces.Entry{Block: e.Block, ParentProposer: e.ParentProposer, Phase: e.Phase})
	}
	return to
}

// Restore is the restart step. It reads only the durable fields of the state, and
// keeps nothing of it but its blocks and its roster. A state that contradicts itself, the rules
// or cfg.Ledger is refused with an error that wraps ErrDamaged.
func Restore(cfg Config, durable traces.State) (*Core, error) {
	c, err := New(cfg)
	if err != nil {
		return nil, err
	}
	c.ticks, c.v, c.w = durable.Ticks, 0, 0
	if err := c.restore(&durable); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return c, nil
}

func (c *Core) restore(s *traces.State) error {
	switch {
	case c.rules.quorum && len(s.Entries) > 0:
		return errors.New("it has entries, which the quorum rules do not have")
	case !c.rules.quorum && len(s.Slots) > 0:
		return errors.New("it has slots, which only the quorum rules have")
	}
	if err := c.restoreVoters(s); err != nil {
		return err
	}
	if err := c.checkStored(s.Tip); err != nil {
		return fmt.Errorf("the tip: %w", err)
	}
	if err := c.checkStored(s.Pref); err != nil {
		return fmt.Errorf("its B_pref: %w", err)
	}
	if !c.rules.catchUp && s.Tip.Height > 0 {
		return fmt.Errorf("the tip is %v, and without catch-up it stays genesis", s.Tip)
	}
	c.tip, c.pref = s.Tip, s.Pref
	if err := c.checkInLedger(c.tip); err != nil {
		return err
	}
	if c.rules.catchUp && (c.rules.quorum || c.rules.parentHash && c.rules.inOrder) {
		if b := c.ledger.At(c.tip.Height + 1); b != nil {
			return fmt.Errorf("the ledger holds %v, above the tip", b)
		}
	}
	if c.rules.quorum {
		return c.restoreSlots(s.Slots)
	}
	return c.restoreEntries(s.Entries)
}

func (c *Core) restoreVoters(s *traces.State) error {
	switch {
	case !c.rules.quorum && s.Marker != traces.Hash{}:
		return errors.New("it has a marker, which only the quorum rules have")
	case s.Roster == nil:
	case !c.rules.open:
		return errors.New("it has a roster, and the members cannot change")
	default:
		if err := roster.Check(s.Roster, int(c.founders)); err != nil {
			return fmt.Errorf("the roster: %w", err)
		}
	}
	c.roster = s.Roster
	c.setMarker(s.Marker)
	return nil
}

func (c *Core) checkStored(b *traces.Block) error {
	switch {
	case b != nil && b.Hash != hashOf(b):
		return fmt.Errorf("the hash of %v does not match its content", b)
	case b != nil && b.Hash == genesis.Hash:
		return nil
	}
	return c.checkBlock(b, nil, maxHeld)
}

func (c *Core) checkAboveTip(b *traces.Block) error {
	if err := c.checkStored(b); err != nil {
		return err
	}
	if b.Height <= c.tip.Height {
		return fmt.Errorf("%v is not above the tip, %v", b, c.tip)
	}
	return nil
}

func (c *Core) checkInLedger(b *traces.Block) error {
	if b.Height == 0 || c.ledger == nil {
		return nil
	}
	if stored := c.ledger.At(b.Height); stored == nil || !sameBlock(stored, b) {
		return fmt.Errorf("%v is confirmed, and at that height the ledger holds %v", b, stored)
	}
	return nil
}

func (c *Core) restoreEntries(entries []traces.Entry) error {
	c.entries = appendDurable(nil, entries)
	for i := range c.entries {
		if err := c.checkStoredEntry(i); err != nil {
			return fmt.Errorf("entry %d: %w", i, err)
		}
	}
	if c.pref.Height <= c.tip.Height {
		if err := c.checkInLedger(c.pref); err != nil {
			return fmt.Errorf("its B_pref: %w", err)
		}
	} else if c.preferredEntries() == nil {
		return fmt.Errorf("its B_pref is %v, which the cache does not hold", c.pref)
	}
	if c.rules.parentHash && c.pref.Height != c.tip.Height+uint64(len(c.entries)) {
		return fmt.Errorf("its B_pref is %v, which is not the highest block held", c.pref)
	}
	return nil
}

func (c *Core) checkStoredEntry(i int) error {
	e, below := &c.entries[i], c.tip
	if i > 0 {
		below = c.entries[i-1].Block
	}
	if err := c.checkAboveTip(e.Block); err != nil {
		return err
	}
	if err := c.checkEntry(e, below, maxHeld); err != nil {
		return err
	}
	switch {
	case c.rules.parentHash && !isChild(e.Block, below):
		return fmt.Errorf("the parent of %v is not held", e.Block)
	case e.Phase != traces.Confirmed:
		return nil
	case c.rules.catchUp && e.Block.Height == c.tip.Height+1:
		return fmt.Errorf("%v is confirmed and next to the tip, yet has not retired", e.Block)
	}
	return c.checkInLedger(e.Block)
}

func (c *Core) restoreSlots(slots []traces.Slot) error {
	for i := range slots {
		s := &slots[i]
		err := c.checkAboveTip(s.Block)
		if err == nil {
			err = checkRounds(s, maxHeld)
		}
		if err == nil && i > 0 && compareSlot(slots[i-1].Block, s.Block.Height, &s.Block.Parent) >= 0 {
			err = errors.New("it is out of order, or a second slot for one parent")
		}
		if err != nil {
			return fmt.Errorf("slot %d: %w", i, err)
		}
		c.openSlot(i, ballot{s.Block, s.Round, s.Lock})
	}
	for i := range c.slots {
		if b := c.slots[i].block; c.isPendingChange(b) && c.slotOf(b) != nil {
			return fmt.Errorf("it has a slot built on %v, which is not confirmed", b)
		}
	}
	if end := c.followChain(math.MaxUint64); !sameBlock(end, c.pref) {
		return fmt.Errorf("its B_pref is %v, and the slots lead to %v", c.pref, end)
	}
	return nil
}
