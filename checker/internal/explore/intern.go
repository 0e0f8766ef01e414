package explore

// This file gives each distinct node state and message one address, so that a state of
// the whole cluster is a few pointers, and the model runs once for each node state and input.

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"

	"github.com/becp/becp/traces"
)

// Local is all that one node has done and knows. It never changes.
type Local struct {
	identity
	Node   traces.NodeID
	State  traces.State
	Ledger []*traces.Block // in order of confirmation
	History

	offerOnce sync.Once
	offers    []offer
}

// History is what the search must know of a node beyond its state and its ledger.
type History struct {
	Made   []*traces.Block // its proposals, in order
	Backup *Local          // or nil
	Lost   []*traces.Block // its longest ledger, while a restore has left it with a shorter one
	Forgot bool            // it was restored, and still abstains

	marker marker // the state's
}

// Message is a message that some state has in flight.
type Message struct {
	identity
	*traces.Message
	standsFor []*Message // if it is a stand-in; its content is then that of any one of these
}

type identity struct {
	id   uint32 // depends on which worker came first, so nothing but storage may use it
	hash uint64 // depends on the content alone
}

type digest [sha256.Size]byte

// pool holds one value for each digest.
type pool[T any] struct {
	byDigest map[digest]*T
	byID     []*T
}

func (p *pool[T]) intern(d digest, build func(identity) *T) *T {
	value := p.byDigest[d]
	if value == nil {
		if p.byDigest == nil {
			p.byDigest = map[digest]*T{}
		}
		value = build(identity{uint32(len(p.byID)), binary.LittleEndian.Uint64(d[:])})
		p.byDigest[d], p.byID = value, append(p.byID, value)
	}
	return value
}

// encoding spells content without ambiguity.
type encoding []byte

func (e encoding) numbers(numbers ...uint64) encoding {
	for _, n := range numbers {
		e = binary.AppendUvarint(e, n)
	}
	return e
}

func (e encoding) blocks(blocks ...*traces.Block) encoding {
	e = e.numbers(uint64(len(blocks)))
	for _, b := range blocks {
		e = append(e, b.Hash[:]...)
	}
	return e
}

func (e encoding) held(entries []traces.Entry, slots []traces.Slot) encoding {
	e = e.numbers(uint64(len(entries)), uint64(len(slots)))
	for _, x := range entries {
		e = e.blocks(x.Block).numbers(uint64(x.ParentProposer), uint64(x.Phase), uint64(x.Streak), x.VP, x.WP, x.VA, x.WA)
	}
	for _, x := range slots {
		e = e.blocks(x.Block).numbers(x.Round, x.Lock, uint64(len(x.Voters))).numbers(x.Voters...)
	}
	return e
}

func (e encoding) nodes(ids []traces.NodeID) encoding {
	e = e.numbers(uint64(len(ids)))
	for _, id := range ids {
		e = e.numbers(uint64(id))
	}
	return e
}

func localDigest(node traces.NodeID, s *traces.State, ledger []*traces.Block, h *History) digest {
	e := make(encoding, 0, 512).numbers(0, uint64(node), s.Ticks, s.V, s.W)
	e = e.blocks(s.Tip, s.Pref).held(s.Entries, s.Slots).blocks(ledger...).blocks(h.Made...)
	// Each part that most nodes lack has a tag of its own.
	if r := s.Roster; r != nil {
		e = e.numbers(1, uint64(r.Next)).nodes(r.Learners).nodes(r.Removed)
	}
	if s.Marker != (traces.Hash{}) {
		e = append(e.numbers(2), s.Marker[:]...)
	}
	if h.Backup != nil {
		e = e.numbers(3, h.Backup.hash)
	}
	if h.Lost != nil {
		e = e.numbers(4).blocks(h.Lost...)
	}
	if h.Forgot {
		e = e.numbers(5)
	}
	return sha256.Sum256(e)
}

func messageDigest(m *traces.Message) digest {
	e := make(encoding, 0, 512).numbers(1, uint64(m.Kind), uint64(m.From), uint64(m.To), m.V, m.W)
	return sha256.Sum256(e.blocks(m.Confirmed...).held(m.Entries, m.Slots))
}
