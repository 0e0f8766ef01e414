package core

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"github.com/becp/becp/traces"
)

// MaxPeers is the size of the NCP cache.
const MaxPeers = 100

// PeerCache is NCP, the Node Cache Protocol: a random sample of the members that
// every message reshuffles. It picks the peer that a Tick takes as its input.
// Its choices follow from its seed and the calls made on it.
type PeerCache struct {
	random  rand.PCG
	self    traces.NodeID
	members int32
	size    int32
	peers   [MaxPeers]traces.NodeID
}

// NewPeerCache returns a cache of MaxPeers members other than self, drawn at
// random, or of all of them if there are no more.
func NewPeerCache(self traces.NodeID, members int, seed uint64) (*PeerCache, error) {
	if err := checkMembership(self, members); err != nil {
		return nil, err
	}
	p := &PeerCache{self: self, members: int32(members), size: int32(min(members-1, MaxPeers))}
	p.random.Seed(seed, uint64(self))
	// Floyd's sampling, over the other members numbered from 0.
	random, drawn := rand.New(&p.random), make(map[int32]bool, MaxPeers)
	for i := range p.size {
		last := p.members - 1 - p.size + i
		other := random.Int32N(last + 1)
		if drawn[other] {
			other = last
		}
		drawn[other] = true
		if other >= int32(self) {
			other++
		}
		p.peers[i] = traces.NodeID(other)
	}
	return p, nil
}

// NewPeerCacheOf returns a cache that starts from a few known members, and fills
// up as it merges. It leaves out self and repeats, and trims to MaxPeers at random.
func NewPeerCacheOf(self traces.NodeID, members int, known []traces.NodeID, seed uint64) (*PeerCache, error) {
	if err := checkMembership(self, members); err != nil {
		return nil, err
	}
	p := &PeerCache{self: self, members: int32(members)}
	p.random.Seed(seed, uint64(self))
	for _, id := range known {
		if id < 0 || int(id) >= members {
			return nil, fmt.Errorf("peer %d is not one of the %d members", id, members)
		}
	}
	others := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(known))), func(id traces.NodeID) bool { return id == self })
	rand.New(&p.random).Shuffle(len(others), func(i, j int) { others[i], others[j] = others[j], others[i] })
	p.size = int32(copy(p.peers[:], others))
	return p, nil
}

// Peers returns the cache, for a message to carry. Merge overwrites it.
func (p *PeerCache) Peers() []traces.NodeID { return p.peers[:p.size] }

// Pick returns a random peer, or traces.NoNode if the cache is empty.
func (p *PeerCache) Pick() traces.NodeID {
	if p.size == 0 {
		return traces.NoNode
	}
	return p.peers[rand.New(&p.random).Int32N(p.size)]
}

