package core

import (
	"fmt"
	"math/bits"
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

// MergeSpace is working memory for Merge, one byte for each member. The zero
// value is ready for use, and caches on one goroutine can share one.
type MergeSpace struct {
	seenIn []uint8 // for each member, the last merge whose union had it
	merge  uint8
}

func (s *MergeSpace) begin(members int32) (seenIn []uint8, merge uint8) {
	if len(s.seenIn) < int(members) {
		s.seenIn = make([]uint8, members)
	}
	if s.merge++; s.merge == 0 {
		clear(s.seenIn)
		s.merge = 1
	}
	return s.seenIn[:members], s.merge
}

// Merge replaces the cache with a uniformly random MaxPeers of the union of the
// cache, the sender and the sender's cache, less the node itself. It refuses an
// oversized cache or an unknown member with an error that wraps ErrMalformed,
// and then changes nothing.
func (p *PeerCache) Merge(sender traces.NodeID, theirs []traces.NodeID, space *MergeSpace) error {
	if len(theirs) > MaxPeers {
		return fmt.Errorf("%w: it lists %d peers, over the limit of %d", ErrMalformed, len(theirs), MaxPeers)
	}
	seenIn, merge := space.begin(p.members)
	seenIn[p.self] = merge
	for _, id := range p.Peers() {
		seenIn[id] = merge
	}
	var fresh [128]traces.NodeID
	n := copy(fresh[:], theirs)
	fresh[n] = sender
	count := 0
	for _, id := range fresh[:n+1] {
		if uint(id) >= uint(len(seenIn)) {
			return fmt.Errorf("%w: it lists node %d, which is not one of the %d members", ErrMalformed, id, p.members)
		}
		fresh[count%len(fresh)] = id
		if seenIn[id] != merge {
			count++
		}
		seenIn[id] = merge
	}
	for ; count > 0 && p.size < MaxPeers; p.size++ {
		count--
		p.peers[p.size] = fresh[count]
	}
	if count > 0 {
		p.trim(&fresh, count)
	}
	return nil
}

// trim keeps a uniformly random MaxPeers of the full cache and count fresh peers.
//
// It tosses a coin for each, then adds or removes random ones until MaxPeers are
// chosen. That treats all alike, so every subset is as likely as any other, and
// it needs about six random words where a shuffle needs a hundred.
func (p *PeerCache) trim(fresh *[128]traces.NodeID, count int) {
	// Bits 0-127 stand for the cache and bits 128-255 for the fresh peers.
	valid := [4]uint64{lowBits(MaxPeers), lowBits(MaxPeers - 64), lowBits(count), lowBits(count - 64)}
	chosen, surplus := valid, count
	if count > MaxPeers/2 { // With few to drop, choosing all is the nearer start.
		surplus = -MaxPeers
		for i := range chosen {
			chosen[i] &= p.random.Uint64()
			surplus += bits.OnesCount64(chosen[i])
		}
	}
	flippable := chosen
	if surplus < 0 {
		for i := range flippable {
			flippable[i] ^= valid[i]
		}
	}
	for flips := uint64(max(surplus, -surplus)); flips > 0; {
		draws := p.random.Uint64()
		for range 8 {
			word, bit := draws>>6&3, draws&63
			hit := flippable[word] >> bit & min(flips, 1)
			flippable[word] ^= hit << bit
			chosen[word] ^= hit << bit
			flips -= hit
			draws >>= 8
		}
	}

	// The chosen fresh peers take the places of the cached ones not chosen.
	taken := 0
	for half, word := range chosen[2:] {
		for ; word != 0; word &= word - 1 {
			fresh[taken%len(fresh)] = fresh[(half*64+bits.TrailingZeros64(word))%len(fresh)]
			taken++
		}
	}
	for half, word := range chosen[:2] {
		for word ^= valid[half]; word != 0; word &= word - 1 {
			taken--
			p.peers[half*64+bits.TrailingZeros64(word)] = fresh[taken&(len(fresh)-1)]
		}
	}
}

func lowBits(n int) uint64 { return 1<<uint(max(n, 0)) - 1 }
