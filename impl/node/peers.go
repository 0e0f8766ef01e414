package node

import (
	"math/rand/v2"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

const (
	maxDraws    = 16 // in search of a peer for one tick
	silentAfter = 3  // pushes without a word back
)

// peers chooses whom to push to.
type peers struct {
	ncp   *core.PeerCache // nil under quorum, which draws from all members
	space core.MergeSpace
	// unanswered counts the pushes to each peer since it was last heard from.
	unanswered map[traces.NodeID]int
}

func newPeers(cfg *Config, random *rand.Rand) (p peers, err error) {
	p.unanswered = map[traces.NodeID]int{}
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

func (p *peers) pushedTo(peer traces.NodeID)      { p.unanswered[peer]++ }
func (p *peers) heardFrom(peer traces.NodeID)     { delete(p.unanswered, peer) }
func (p *peers) isSilent(peer traces.NodeID) bool { return p.unanswered[peer] >= silentAfter }

// pickPeer draws a connected peer, or returns traces.NoNode. A silent peer is
// mostly passed over, so that few cycles go to a dead one that still looks connected.
func (n *Node) pickPeer() traces.NodeID {
	const silentOdds = 8
	for range maxDraws {
		peer := n.drawPeer()
		if peer == traces.NoNode {
			break
		}
		if (!n.peers.isSilent(peer) || n.random.IntN(silentOdds) == 0) && n.cfg.Transport.Ready(peer) {
			return peer
		}
	}
	return traces.NoNode
}

func (n *Node) drawPeer() traces.NodeID {
	switch {
	case n.cfg.Members == 1:
		return traces.NoNode
	case n.peers.ncp != nil:
		return n.peers.ncp.Pick()
	}
	peer := traces.NodeID(n.random.IntN(n.cfg.Members - 1))
	if peer >= n.cfg.Self {
		peer++
	}
	return peer
}
