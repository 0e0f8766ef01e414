package traces

import (
	"encoding/hex"
	"math/bits"
	"strconv"
)

const (
	// maxExactNumber is the largest integer that every JSON reader holds exactly.
	maxExactNumber = 1 << 53
	// refsBeforeReuse bounds the blocks that a writer and its readers remember.
	refsBeforeReuse = 1024
)

// encoder appends trace lines to a buffer. It is written by hand because it
// runs inside the node's loop, where reflection would cost more than the step.
type encoder struct {
	buf  []byte
	refs map[Hash]uint64
	// fresh are the blocks that the current line is the first to name.
	fresh []*Block
	// fields is where the current line goes on after its step, and aside holds that part while blocks are put before it.
	fields int
	aside  []byte

	members, words int // of the founders, and of their voter sets
	// version is what the lines so far have declared, and needed is what they need.
	version, needed int
}

func newEncoder(h *Header) encoder {
	return encoder{members: h.Members, words: h.voterWords(), version: h.version()}
}

func (e *encoder) text(s string) { e.buf = append(e.buf, s...) }

func (e *encoder) number(prefix string, n uint64) {
	e.text(prefix)
	if n <= maxExactNumber {
		e.buf = strconv.AppendUint(e.buf, n, 10)
		return
	}
	e.buf = append(strconv.AppendUint(append(e.buf, '"'), n, 10), '"')
}

func (e *encoder) node(prefix string, id NodeID) {
	if int(id) >= e.members {
		e.needed = 2
	}
	e.text(prefix)
	e.buf = strconv.AppendInt(e.buf, int64(id), 10)
}

func (e *encoder) name(prefix, name string) {
	e.text(prefix)
	e.buf = append(append(append(e.buf, '"'), name...), '"')
}

func (e *encoder) hash(prefix string, h *Hash) {
	e.text(prefix)
	e.buf = append(hex.AppendEncode(append(e.buf, '"'), h[:]), '"')
}

// item starts the next element of a list, and before the first one the list itself.
func (e *encoder) item(i int, opening string) {
	if i == 0 {
		e.text(opening)
	} else {
		e.text(",")
	}
}

// endList closes a list of n elements. An empty one was never opened.
func (e *encoder) endList(n int) {
	if n > 0 {
		e.text("]")
	}
}

func (e *encoder) begin(seq uint64, kind EventKind) {
	if e.refs == nil || len(e.refs) >= refsBeforeReuse {
		e.refs = map[Hash]uint64{}
	}
	e.number(`{"seq":`, seq)
	e.name(`,"step":`, kind.String())
	e.fields = len(e.buf)
	if kind >= EventAbstain {
		e.needed = 2
	}
}

// end closes the line. Ahead of its fields it spells out the blocks that are
// new, and declares a later version if the line is the first to need one.
func (e *encoder) end() {
	e.text("}\n")
	if len(e.fresh) == 0 && e.needed <= e.version {
		return
	}
	e.aside, e.buf = append(e.aside[:0], e.buf[e.fields:]...), e.buf[:e.fields]
	if e.needed > e.version {
		e.version = e.needed
		e.number(`,"becp-trace":`, uint64(e.version))
	}
	for i, b := range e.fresh {
		e.item(i, `,"blocks":[`)
		e.number(`{"ref":`, e.refs[b.Hash])
		e.number(`,"height":`, b.Height)
		e.node(`,"proposer":`, b.Proposer)
		e.number(`,"time":`, b.Time)
		e.hash(`,"parent":`, &b.Parent)
		e.hash(`,"payload":`, &b.Payload)
		e.hash(`,"hash":`, &b.Hash)
		e.change(b.Change)
		e.text("}")
	}
	e.endList(len(e.fresh))
	e.buf, e.fresh = append(e.buf, e.aside...), e.fresh[:0]
}

func (e *encoder) block(prefix string, b *Block) {
	if b == nil || b.Height == 0 {
		e.number(prefix, 0)
		return
	}
	ref, known := e.refs[b.Hash]
	if !known {
		ref = uint64(len(e.refs)) + 1
		e.refs[b.Hash] = ref
		e.fresh = append(e.fresh, b)
		if b.Change.Kind != NoChange || int(b.Proposer) >= e.members {
			e.needed = 2
		}
	}
	e.number(prefix, ref)
}

func (e *encoder) confirmed(blocks []*Block) {
	for i, b := range blocks {
		e.item(i, `,"confirmed":[`)
		e.block("", b)
	}
	e.endList(len(blocks))
}

func (e *encoder) message(prefix string, id MessageID, m *Message) {
	e.text(prefix)
	e.number(`{"id":`, uint64(id))
	e.name(`,"kind":`, m.Kind.String())
	e.node(`,"from":`, m.From)
	e.node(`,"to":`, m.To)
	e.confirmed(m.Confirmed)
	e.gossip(m.V, m.W, m.Entries, m.Slots)
	e.text("}")
}

// input writes the arguments of a step.
func (e *encoder) input(in *Input, received MessageID) {
	switch in.Kind {
	case Propose, Regroup:
		e.number(`,"time":`, in.Time)
		e.hash(`,"payload":`, &in.Payload)
		e.change(in.Change)
	case Abstain:
		e.hash(`,"payload":`, &in.Payload)
		if in.Backup != nil {
			e.state(`,"backup":`, in.Backup)
		}
	case Tick:
		e.node(`,"peer":`, in.Peer)
	case Receive:
		e.message(`,"message":`, received, in.Message)
	}
}

func (e *encoder) state(prefix string, s *State) {
	e.text(prefix)
	e.number(`{"ticks":`, s.Ticks)
	e.block(`,"tip":`, s.Tip)
	e.block(`,"pref":`, s.Pref)
	e.gossip(s.V, s.W, s.Entries, s.Slots)
	if r := s.Roster; r != nil {
		e.needed = 2
		e.node(`,"roster":{"next":`, r.Next)
		e.nodes(`,"learners":[`, r.Learners)
		e.nodes(`,"removed":[`, r.Removed)
		e.text("}")
	}
	if s.Marker != (Hash{}) {
		e.needed = 2
		e.hash(`,"marker":`, &s.Marker)
	}
	e.text("}")
}

func (e *encoder) nodes(opening string, ids []NodeID) {
	for i, id := range ids {
		e.item(i, opening)
		e.node("", id)
	}
	e.endList(len(ids))
}

func (e *encoder) change(c Change) {
	if c.Kind != NoChange {
		e.needed = 2
		e.name(`,"change":{"kind":`, c.Kind.String())
		e.node(`,"node":`, c.Node)
		e.text("}")
	}
}

// gossip writes the fields that a state and a message share.
func (e *encoder) gossip(v, w uint64, entries []Entry, slots []Slot) {
	if v != 0 || w != 0 {
		e.number(`,"v":`, v)
		e.number(`,"w":`, w)
	}
	for i := range entries {
		e.item(i, `,"entries":[`)
		e.entry(&entries[i])
	}
	e.endList(len(entries))
	for i := range slots {
		e.item(i, `,"slots":[`)
		e.slot(&slots[i])
	}
	e.endList(len(slots))
}

func (e *encoder) entry(entry *Entry) {
	e.block(`{"block":`, entry.Block)
	e.node(`,"parent_proposer":`, entry.ParentProposer)
	e.name(`,"phase":`, entry.Phase.String())
	if entry.Streak != 0 {
		e.number(`,"streak":`, uint64(entry.Streak))
	}
	e.number(`,"vp":`, entry.VP)
	e.number(`,"wp":`, entry.WP)
	e.number(`,"va":`, entry.VA)
	e.number(`,"wa":`, entry.WA)
	e.text("}")
}

func (e *encoder) slot(slot *Slot) {
	e.block(`{"block":`, slot.Block)
	e.number(`,"round":`, slot.Round)
	e.number(`,"lock":`, slot.Lock)
	if len(slot.Voters) != e.words && len(slot.Voters) > 0 {
		e.needed = 2
		e.number(`,"words":`, uint64(len(slot.Voters)))
	}
	e.text(`,"voters":[`)
	separator := ""
	for i, word := range slot.Voters {
		for ; word != 0; word &= word - 1 {
			e.node(separator, NodeID(i*64+bits.TrailingZeros64(word)))
			separator = ","
		}
	}
	e.text("]}")
}
