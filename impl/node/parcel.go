package node

import (
	"slices"

	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// maxParcelBytes of bodies go with one message. Beyond it a fetch costs little
// beside the bytes themselves, and makes sure that they travel only once.
const maxParcelBytes = 128 << 10

// maxPullParcelBytes is lower, since a node that is behind may pull from several peers at once.
const maxPullParcelBytes = 8 << 10

// leveller is a Transport that knows which frames its peers read.
type leveller interface {
	LevelOf(peer traces.NodeID) (level int, known bool)
}

func (n *Node) readsParcels(peer traces.NodeID) bool {
	transport, tells := n.cfg.Transport.(leveller)
	if !tells {
		return false
	}
	level, known := transport.LevelOf(peer)
	return known && level >= 1
}

// encodeGossip adds to a message the small bodies that its receiver seems to lack. That spares
// a round trip. A wrong guess costs only the bytes, or else the fetch that it was to spare.
func (n *Node) encodeGossip(g *wire.Gossip) ([]byte, error) {
	data, err := wire.Encode(g)
	m := g.Message
	if err != nil || !n.pace.eager || !n.readsParcels(m.To) {
		return data, err
	}
	c := n.peers.contact(m.To)
	// A push to a random peer knows too little of it, and would send each body many times over.
	if m.Kind == traces.Push && !n.pace.aimed {
		return data, nil
	}
	parcel, room := wire.Parcel{Gossip: data}, min(maxParcelBytes, wire.MaxMessage/2-len(data))
	if m.Kind == traces.Pull {
		room = min(room, maxPullParcelBytes)
	}
	for b := range blocksOf(m) {
		if b.Height <= c.tip || slices.Contains(c.holds, b.Hash) {
			continue
		}
		body := n.ledger.Cached(ledger.RefOf(b))
		if body == nil || len(body.Bytes) > room {
			break
		}
		parcel.Bodies, room = append(parcel.Bodies, body.Bytes), room-len(body.Bytes)
		c.noteHeld(b)
	}
	if parcel.Bodies == nil {
		return data, nil
	}
	return wire.Encode(&parcel)
}

// decodeFrame is wire.Decode, but gives a parcel as its gossip and its bodies. It needs no lock.
func decodeFrame(data []byte) (wire.Frame, []*tx.Body, error) {
	frame, err := wire.Decode(data)
	parcel, isParcel := frame.(*wire.Parcel)
	if !isParcel {
		return frame, nil, err
	}
	gossip, err := parcel.Open()
	if err != nil {
		return nil, nil, err
	}
	bodies, err := parseBodies(parcel.Bodies)
	return gossip, bodies, err
}

// unpack puts the bodies that came with a message in the cache. Only those of
// blocks that the node then adopts go on to the disk.
func (n *Node) unpack(m *traces.Message, bodies []*tx.Body) {
	for b := range blocksOf(m) {
		if i := slices.IndexFunc(bodies, func(body *tx.Body) bool { return body.Hash == b.Payload }); i >= 0 && n.ledger.Lacks(b) {
			n.ledger.Cache(bodies[i])
		}
	}
}

// blocksOf yields the blocks of a message under quorum, lowest first.
func blocksOf(m *traces.Message) func(func(*traces.Block) bool) {
	return func(yield func(*traces.Block) bool) {
		for _, b := range m.Confirmed {
			if !yield(b) {
				return
			}
		}
		ledger.HeldBlocks(&traces.State{Slots: m.Slots})(yield)
	}
}
