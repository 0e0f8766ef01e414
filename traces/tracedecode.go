package traces

import (
	"fmt"
	"math"
	"slices"

	"github.com/becp/becp/traces/internal/jsonscan"
)

var (
	eventShape = jsonscan.NewShape("seq", "step", "blocks?", "peer?", "message?", "time?", "payload?", "head?",
		"send?", "confirmed?", "state?", "through?", "id?", "from?", "to?", "reason?")
	messageShape = jsonscan.NewShape("id", "kind", "from", "to", "confirmed?", "v?", "w?", "entries?", "slots?")
	stateShape   = jsonscan.NewShape("ticks", "tip", "pref", "v?", "w?", "entries?", "slots?")
	entryShape   = jsonscan.NewShape("block", "parent_proposer", "phase", "streak?", "vp", "wp", "va", "wa")
	slotShape    = jsonscan.NewShape("block", "round", "lock", "voters")
	blockShape   = jsonscan.NewShape("ref", "height", "proposer", "time", "parent", "payload", "hash")

	messageKindNames = []string{Push.String(), Pull.String()}
	phaseNames       = []string{Propagation.String(), Agreement.String(), Confirmed.String()}
)

// eventKeys are the keys that each kind of event needs, and those that it may have besides.
var eventKeys = func() []struct{ needs, allows uint32 } {
	set, output := eventShape.Set, eventShape.Set("send", "confirmed", "blocks")
	return []struct{ needs, allows uint32 }{
		EventPropose: {set("seq", "step", "time", "payload", "state"), output},
		EventTick:    {set("seq", "step", "peer", "state"), output},
		EventReceive: {set("seq", "step", "message", "state"), output},
		EventRestart: {set("seq", "step", "head", "state"), output},
		EventDrop:    {set("seq", "step", "id", "from", "to", "reason"), 0},
		EventCommit:  {set("seq", "step"), set("through")},
		EventStop:    {set("seq", "step"), 0},
	}
}()

// traceGenesis is the block with the reference 0.
var traceGenesis = func() *Block {
	b := &Block{Proposer: NoNode}
	_ = b.Hash.UnmarshalText([]byte("3f58e9b2b1018df412d0f69e97ddfc79cdc7b0283888f24bafa82ebe2230e013")) // the digits are valid
	return b
}()

// decoder turns lines into events, and remembers the blocks that they spell out.
type decoder struct {
	jsonscan.Scanner
	members int
	refs    []*Block
	// referred says that the current line has named a block, and late that it spelled one out after that.
	referred, late bool
}

// decode reads a line into e, and reuses its memory.
func (d *decoder) decode(line []byte, e *Event) {
	d.referred, d.late = false, false
	if d.readEvent(line, e); d.Err == nil && d.late {
		d.readEvent(line, e)
	}
}

func (d *decoder) readEvent(line []byte, e *Event) {
	e.Seq, e.Kind, e.Blocks, e.Input, e.Received, e.Sent = 0, 0, e.Blocks[:0], Input{}, 0, 0
	e.Output, e.State = Output{Confirmed: e.Output.Confirmed[:0]}, State{Entries: e.State.Entries[:0], Slots: e.State.Slots[:0]}
	e.Head, e.Drop, e.Through = nil, Drop{}, 0
	var o jsonscan.Object
	for d.Reset(line); d.Next(eventShape, &o); {
		d.readField(e, o.Key)
	}
	d.End()
	e.Input.Kind = InputKind(e.Kind)
	if e.Kind == EventCommit && o.Seen&throughKey == 0 {
		e.Through = e.Seq - 1
	}
	switch keys := eventKeys[e.Kind]; {
	case d.Flaw != nil:
	case keys.needs&^o.Seen != 0:
		d.Flaw = fmt.Errorf("a %v needs %q", e.Kind, eventShape.First(keys.needs&^o.Seen))
	case o.Seen&^(keys.needs|keys.allows) != 0:
		d.Flaw = fmt.Errorf("a %v cannot have %q", e.Kind, eventShape.First(o.Seen&^(keys.needs|keys.allows)))
	}
}

var throughKey = eventShape.Set("through")

func (d *decoder) readField(e *Event, key string) {
	switch key {
	case "seq":
		e.Seq = d.number()
	case "step":
		e.Kind = EventKind(d.Name(eventNames))
	case "peer":
		e.Input.Peer = d.memberOrNone()
	case "message":
		e.Input.Message, e.Received = &e.received, d.readMessage(&e.received)
	case "time":
		e.Input.Time = d.number()
	case "payload":
		d.readHash(&e.Input.Payload)
	case "head":
		e.Head = d.block()
	case "send":
		e.Output.Send, e.Sent = &e.sent, d.readMessage(&e.sent)
	case "confirmed":
		e.Output.Confirmed = d.appendBlocks(e.Output.Confirmed)
	case "state":
		d.readState(&e.State)
	case "blocks":
		d.late = d.referred
		for opened := false; d.Element(&opened); {
			e.Blocks = append(e.Blocks, d.defineBlock())
		}
	case "through":
		e.Through = d.number()
	case "id":
		e.Drop.ID = MessageID(d.number())
	case "from":
		e.Drop.From = d.memberOrNone()
	case "to":
		e.Drop.To = d.memberOrNone()
	case "reason":
		e.Drop.Reason = DropReason(d.Name(dropReasonNames))
	}
}

func (d *decoder) number() uint64       { return d.Uint(math.MaxUint64) }
func (d *decoder) member() NodeID       { return NodeID(d.Int(0, d.members-1)) }
func (d *decoder) memberOrNone() NodeID { return NodeID(d.Int(int(NoNode), d.members-1)) }

func (d *decoder) readHash(h *Hash) {
	if h.UnmarshalText(d.Text()) != nil {
		d.Flawf("is not 64 hexadecimal digits")
	}
}

func (d *decoder) block() *Block {
	ref := d.Uint(maxTraceBlockRef)
	d.referred = true
	if ref < uint64(len(d.refs)) && d.refs[ref] != nil {
		return d.refs[ref]
	}
	d.Flawf("names block %d, which no line so far spells out", ref)
	return traceGenesis
}

func (d *decoder) appendBlocks(blocks []*Block) []*Block {
	for opened := false; d.Element(&opened); {
		blocks = append(blocks, d.block())
	}
	return blocks
}

func (d *decoder) defineBlock() *Block {
	b, ref := new(Block), 0
	for o := (jsonscan.Object{}); d.Next(blockShape, &o); {
		switch o.Key {
		case "ref":
			if ref = int(d.Uint(maxTraceBlockRef)); ref == 0 {
				d.Flawf("is 0, which always stands for genesis")
			}
		case "height":
			b.Height = d.number()
		case "proposer":
			b.Proposer = d.member()
		case "time":
			b.Time = d.number()
		case "parent":
			d.readHash(&b.Parent)
		case "payload":
			d.readHash(&b.Payload)
		case "hash":
			d.readHash(&b.Hash)
		}
	}
	if ref > 0 {
		d.refs = append(d.refs, make([]*Block, max(ref+1-len(d.refs), 0))...)
		d.refs[ref] = b
	}
	return b
}

func (d *decoder) readMessage(m *Message) (id MessageID) {
	*m = Message{Confirmed: m.Confirmed[:0], Entries: m.Entries[:0], Slots: m.Slots[:0]}
	for o := (jsonscan.Object{}); d.Next(messageShape, &o); {
		switch o.Key {
		case "id":
			id = MessageID(d.number())
		case "kind":
			m.Kind = MessageKind(d.Name(messageKindNames))
		case "from":
			m.From = d.member()
		case "to":
			m.To = d.member()
		case "confirmed":
			m.Confirmed = d.appendBlocks(m.Confirmed)
		case "v":
			m.V = d.number()
		case "w":
			m.W = d.number()
		case "entries":
			m.Entries = d.appendEntries(m.Entries)
		case "slots":
			m.Slots = d.appendSlots(m.Slots)
		}
	}
	return id
}

func (d *decoder) readState(s *State) {
	for o := (jsonscan.Object{}); d.Next(stateShape, &o); {
		switch o.Key {
		case "ticks":
			s.Ticks = d.number()
		case "tip":
			s.Tip = d.block()
		case "pref":
			s.Pref = d.block()
		case "v":
			s.V = d.number()
		case "w":
			s.W = d.number()
		case "entries":
			s.Entries = d.appendEntries(s.Entries)
		case "slots":
			s.Slots = d.appendSlots(s.Slots)
		}
	}
}

func (d *decoder) appendEntries(entries []Entry) []Entry {
	for opened := false; d.Element(&opened); {
		var e Entry
		for o := (jsonscan.Object{}); d.Next(entryShape, &o); {
			switch o.Key {
			case "block":
				e.Block = d.block()
			case "parent_proposer":
				e.ParentProposer = d.memberOrNone()
			case "phase":
				e.Phase = Phase(d.Name(phaseNames))
			case "streak":
				e.Streak = uint16(d.Uint(MaxPsi))
			case "vp":
				e.VP = d.number()
			case "wp":
				e.WP = d.number()
			case "va":
				e.VA = d.number()
			case "wa":
				e.WA = d.number()
			}
		}
		if d.Flaw == nil { // the line will be refused or read again
			entries = append(entries, e)
		}
	}
	return entries
}

func (d *decoder) appendSlots(slots []Slot) []Slot {
	words := (d.members + 63) / 64
	for opened := false; d.Element(&opened); {
		slots = slices.Grow(slots, 1)
		slot := &slots[:len(slots)+1][len(slots)]
		*slot = Slot{Voters: append(slot.Voters[:0], make(Voters, words)...)}
		for o := (jsonscan.Object{}); d.Next(slotShape, &o); {
			switch o.Key {
			case "block":
				slot.Block = d.block()
			case "round":
				slot.Round = d.number()
			case "lock":
				slot.Lock = d.number()
			case "voters":
				d.readVoters(slot.Voters)
			}
		}
		if len(slots) == maxTraceSlots {
			d.Refusef("a list has more than the limit of %d slots", maxTraceSlots)
		}
		if d.Flaw == nil {
			slots = slots[:len(slots)+1]
		}
	}
	return slots
}

func (d *decoder) readVoters(voters Voters) {
	for opened := false; d.Element(&opened); {
		member := d.member()
		if voters[member/64]&(1<<(member%64)) != 0 {
			d.Flawf("lists node %d twice", member)
		}
		voters[member/64] |= 1 << (member % 64)
	}
}
