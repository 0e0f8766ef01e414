package traces

import (
	"fmt"
	"math"
	"slices"

	"github.com/becp/becp/traces/internal/jsonscan"
)

var (
	eventShape = jsonscan.NewShape("seq", "step?", "blocks?", "peer?", "message?", "time?", "payload?", "head?",
		"send?", "confirmed?", "state?", "through?", "id?", "from?", "to?", "reason?", "becp-trace?", "change?", "backup?")
	messageShape = jsonscan.NewShape("id", "kind", "from", "to", "confirmed?", "v?", "w?", "entries?", "slots?")
	stateShape   = jsonscan.NewShape("ticks", "tip", "pref", "v?", "w?", "entries?", "slots?", "roster?", "marker?")
	rosterShape  = jsonscan.NewShape("next", "learners?", "removed?")
	changeShape  = jsonscan.NewShape("kind", "node")
	entryShape   = jsonscan.NewShape("block", "parent_proposer", "phase", "streak?", "vp", "wp", "va", "wa")
	slotShape    = jsonscan.NewShape("block", "round", "lock", "voters", "words?")
	blockShape   = jsonscan.NewShape("ref", "height", "proposer", "time", "parent", "payload", "hash", "change?")

	messageKindNames = []string{Push.String(), Pull.String()}
	changeNames      = []string{Add.String(), Promote.String(), Demote.String(), Remove.String()}
	phaseNames       = []string{Propagation.String(), Agreement.String(), Confirmed.String()}
)

// eventKeys are the keys that each kind of event needs, and those that it may have besides.
var eventKeys = func() []struct{ needs, allows uint32 } {
	set, output := eventShape.Set, eventShape.Set("send", "confirmed", "blocks")
	return []struct{ needs, allows uint32 }{
		EventPropose: {set("seq", "step", "time", "payload", "state"), output | set("change")},
		EventAbstain: {set("seq", "step", "payload", "state"), output | set("backup")},
		EventRegroup: {set("seq", "step", "time", "payload", "state"), output},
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
	header *Header
	ids    int // bounds the nodes that a line may name
	words  int // of a voter set that does not say
	refs   []*Block
	// referred says that the current line has named a block. again says that it has
	// since spelled one out or raised the version, and so must be read a second time.
	referred, again bool
	answers         bool // the lines are those of a Dialogue, which need no step and no input
}

func newDecoder(h *Header, version uint64) decoder {
	d := decoder{header: h, ids: h.Members, words: h.voterWords(), refs: []*Block{traceGenesis}}
	d.declare(version)
	return d
}

// declare takes the version from here on. From version 2, nodes may have joined.
func (d *decoder) declare(version uint64) {
	if version > 1 && d.header.Rules.Base == Quorum && d.ids < maxTraceMembers {
		d.ids, d.again = maxTraceMembers, true
	}
}

// decode reads a line into e, and reuses its memory.
func (d *decoder) decode(line []byte, e *Event) {
	d.referred, d.again = false, false
	if d.readEvent(line, e); d.Err == nil && d.again {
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
	e.Input.Kind = e.Kind.input()
	o.Seen &^= versionKey
	if e.Kind == EventCommit && o.Seen&throughKey == 0 {
		e.Through = e.Seq - 1
	}
	switch keys := eventKeys[e.Kind]; {
	case d.Flaw != nil, d.answers:
	case e.Kind >= EventAbstain && d.header.Rules.Base != Quorum:
		d.Flaw = fmt.Errorf("only quorum has the step %v", e.Kind)
	case keys.needs&^o.Seen != 0:
		d.Flaw = fmt.Errorf("a %v needs %q", e.Kind, eventShape.First(keys.needs&^o.Seen))
	case o.Seen&^(keys.needs|keys.allows) != 0:
		d.Flaw = fmt.Errorf("a %v cannot have %q", e.Kind, eventShape.First(o.Seen&^(keys.needs|keys.allows)))
	}
}

var throughKey, versionKey = eventShape.Set("through"), eventShape.Set("becp-trace")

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
		d.again = d.again || d.referred
		for opened := false; d.Element(&opened); {
			e.Blocks = append(e.Blocks, d.defineBlock())
		}
	case "becp-trace":
		version := d.number()
		if err := checkVersion("trace", fmt.Sprint(version)); err != nil {
			d.Refusef("%v", err)
		}
		d.declare(version)
	case "change":
		e.Input.Change = d.change()
	case "backup":
		e.backup, e.Input.Backup = State{}, &e.backup
		d.readState(&e.backup)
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
func (d *decoder) member() NodeID       { return NodeID(d.Int(0, d.ids-1)) }
func (d *decoder) memberOrNone() NodeID { return NodeID(d.Int(int(NoNode), d.ids-1)) }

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
		case "change":
			b.Change = d.change()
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
		case "roster":
			s.Roster = d.roster()
		case "marker":
			d.readHash(&s.Marker)
		}
	}
}

func (d *decoder) change() (c Change) {
	for o := (jsonscan.Object{}); d.Next(changeShape, &o); {
		if o.Key == "kind" {
			c.Kind = Add + ChangeKind(d.Name(changeNames))
		} else {
			c.Node = NodeID(d.Int(math.MinInt32, math.MaxInt32)) // one that makes no sense has no effect
		}
	}
	return c
}

func (d *decoder) roster() *Roster {
	r := new(Roster)
	for o := (jsonscan.Object{}); d.Next(rosterShape, &o); {
		switch o.Key {
		case "next":
			r.Next = NodeID(d.Int(1, maxTraceMembers))
		case "learners":
			r.Learners = d.ascending()
		case "removed":
			r.Removed = d.ascending()
		}
	}
	// The rules count on these, and would divide by a number of voters that is not above 0.
	listed := slices.Sorted(slices.Values(slices.Concat(r.Learners, r.Removed)))
	if n := len(listed); n >= int(r.Next) || n > 0 && listed[n-1] >= r.Next || len(slices.Compact(listed)) < n {
		d.Flawf("has no voter, or lists a node twice or before its id was given out")
	}
	return r
}

func (d *decoder) ascending() (ids []NodeID) {
	for opened := false; d.Element(&opened); {
		if id := d.member(); len(ids) > 0 && id <= ids[len(ids)-1] {
			d.Flawf("is not in ascending order")
		} else {
			ids = append(ids, id)
		}
	}
	return ids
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
	for opened := false; d.Element(&opened); {
		slots = slices.Grow(slots, 1)
		slot := &slots[:len(slots)+1][len(slots)]
		*slot = Slot{Voters: slot.Voters[:0]}
		words := d.words
		for o := (jsonscan.Object{}); d.Next(slotShape, &o); {
			switch o.Key {
			case "block":
				slot.Block = d.block()
			case "round":
				slot.Round = d.number()
			case "lock":
				slot.Lock = d.number()
			case "voters":
				slot.Voters = d.appendVoters(slot.Voters)
			case "words":
				words = d.Int(1, (d.ids+63)/64)
			}
		}
		if len(slot.Voters) > words {
			d.Flawf("has a voter beyond its %d words", words)
		}
		slot.Voters = slot.Voters.padded(words)
		if len(slots) == maxTraceSlots {
			d.Refusef("a list has more than the limit of %d slots", maxTraceSlots)
		}
		if d.Flaw == nil {
			slots = slots[:len(slots)+1]
		}
	}
	return slots
}

func (d *decoder) appendVoters(voters Voters) Voters {
	for opened := false; d.Element(&opened); {
		seat := d.member()
		if voters = voters.padded(int(seat)/64 + 1); voters[seat/64]&(1<<(seat%64)) != 0 {
			d.Flawf("lists node %d twice", seat)
		}
		voters[seat/64] |= 1 << (seat % 64)
	}
	return voters
}

func (v Voters) padded(words int) Voters { return append(v, make(Voters, max(words-len(v), 0))...) }
