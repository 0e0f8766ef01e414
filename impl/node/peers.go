package node

import (
	"math/rand/v2"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

const maxDraws = 16 // in search of a peer for one tick

// peers chooses whom to push to.
type peers struct {
	ncp   *core.PeerCache // nil under quorum, which draws from all members
	space core.MergeSpace

	contacts map[traces.NodeID]*contact
	cycle    uint64
}

// sparseTransport is a Transport that may be connected to only a few of many members.
type sparseTransport interface {
	Sparse() bool
	// Pick returns a connected peer that want accepts, or traces.NoNode. A nil want accepts any.
	Pick(random uint64, want func(traces.NodeID) bool) traces.NodeID
}

func newPeers(cfg *Config, random *rand.Rand) (p peers, err error) {
	p.contacts, p.cycle = map[traces.NodeID]*contact{}, 1
	switch {
	case cfg.Rules.Base == traces.Quorum:
	case len(cfg.Bootstrap) == 0:
		p.ncp, err = core.NewPeerCache(cfg.Self, cfg.Members, random.Uint64())
	default:
		p.ncp, err = core.NewPeerCacheOf(cfg.Self, cfg.Members, cfg.Bootstrap, random.Uint64())
	}
	return p, err
}

// sample returns the peers that a message carries.
func (p *peers) sample() []traces.NodeID {
	if p.ncp == nil {
		return nil
	}
	return p.ncp.Peers()
}

func (p *peers) learn(sender traces.NodeID, theirs []traces.NodeID) error {
	if p.ncp == nil {
		return nil
	}
	return p.ncp.Merge(sender, theirs, &p.space)
}

// pickPeer draws a connected peer, or returns traces.NoNode. A silent peer is
// mostly passed over, so that few cycles go to a dead one that still looks connected.
func (n *Node) pickPeer() traces.NodeID {
	const silentOdds = 8
	if peer := n.pickSeatHolder(); peer != traces.NoNode {
		return peer
	}
	for range maxDraws {
		peer := n.drawPeer()
		if peer == traces.NoNode {
			break
		}
		if (!n.peers.isSilent(peer) || n.random.IntN(silentOdds) == 0) && n.cfg.Transport.Ready(peer) {
			return peer
		}
	}
	// In a large cluster few of NCP's peers are connected, and the cycle must not wait for a dial.
	if transport, can := n.cfg.Transport.(sparseTransport); can && n.peers.ncp != nil && transport.Sparse() {
		return transport.Pick(n.random.Uint64(), nil)
	}
	return traces.NoNode
}

func (n *Node) drawPeer() traces.NodeID {
	switch {
	case len(n.members.peers) == 0:
		return traces.NoNode
	case n.peers.ncp != nil:
		return n.peers.ncp.Pick()
	}
	// A draw from all members would nearly always name one that must first be dialled.
	if transport, can := n.cfg.Transport.(sparseTransport); can && transport.Sparse() {
		return transport.Pick(n.random.Uint64(), nil)
	}
	return n.members.peers[n.random.IntN(len(n.members.peers))]
}
