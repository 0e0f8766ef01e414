package becpsim

import (
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// packet is a message in flight, with the sender's NCP cache.
//
// Without catch-up every message starts with the same long run of confirmed
// entries whose mass is spent. Moving them through memory would be most of a large
// run, so the cluster keeps one copy, and a packet only says how many it had.
type packet struct {
	message traces.Message
	id      traces.MessageID
	bytes   int32 // of the whole message on the wire
	omitted int32
	peers   core.PeerSample
}

// packer is one worker's means to fill and read packets.
type packer struct {
	unpacked  traces.Message
	entries   []traces.Entry
	ready     int          // entries starts with this many of the spent ones
	nextSpent traces.Entry // seen in this window, straight after all the known ones
}

// anyPeers stands in for a sample when its size is wanted: on the wire every id has one width.
var anyPeers [core.MaxPeers]traces.NodeID

// pack fills a packet that has its peers already. It leaves spare buffers in m.
func (k *packer) pack(p *packet, m *traces.Message, spent []traces.Entry) {
	p.bytes = int32(wire.Size(&wire.Gossip{Message: m, Peers: anyPeers[:p.peers.Len()]}))
	omitted := leadingSpent(m.Entries, spent)
	rest := m.Entries[omitted:]
	if omitted == len(spent) && len(rest) > 0 && isSpent(&rest[0]) {
		k.nextSpent = rest[0]
	}
	to := &p.message
	p.omitted, to.Entries = int32(omitted), append(to.Entries[:0], rest...)
	to.Kind, to.From, to.To, to.V, to.W = m.Kind, m.From, m.To, m.V, m.W
	to.Confirmed, m.Confirmed = m.Confirmed, to.Confirmed
	to.Slots, m.Slots = m.Slots, to.Slots
}

func isSpent(e *traces.Entry) bool {
	return e.Phase == traces.Confirmed && e.VP|e.WP|e.VA|e.WA|uint64(e.Streak) == 0
}

func leadingSpent(entries, spent []traces.Entry) int {
	entries = entries[:min(len(entries), len(spent))]
	for i := range entries {
		if e := &entries[i]; e.Block != spent[i].Block || e.ParentProposer != spent[i].ParentProposer || !isSpent(e) {
			return i
		}
	}
	return len(entries)
}

// unpack returns the message as it was sent. It is valid until the next call.
func (k *packer) unpack(p *packet, spent []traces.Entry) *traces.Message {
	omitted := int(p.omitted)
	if omitted == 0 {
		return &p.message
	}
	k.ready = min(k.ready, omitted)
	k.entries = append(append(k.entries[:k.ready], spent[k.ready:omitted]...), p.message.Entries...)
	k.ready, k.unpacked = omitted, p.message
	k.unpacked.Entries = k.entries
	return &k.unpacked
}

// extend runs between windows. Of the workers that saw the next spent entry, the first adds it.
func (k *packer) extend(spent []traces.Entry) []traces.Entry {
	next := k.nextSpent
	k.nextSpent.Block = nil
	if next.Block == nil || len(spent) > 0 && next.Block.Height <= spent[len(spent)-1].Block.Height {
		return spent
	}
	return append(spent, next)
}
