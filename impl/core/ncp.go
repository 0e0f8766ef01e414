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
//
// To trim a union it tosses a coin for each peer, then adds or removes random
// ones until MaxPeers are chosen. That treats all peers alike, so every subset is
// as likely as any other, and it takes far fewer draws than a shuffle.
type PeerCache struct {
	random wyrand
	self   traces.NodeID
	known  PeerSample
}

// PeerSample is the content of a PeerCache at one moment. A message that stays
// within the process can carry it in place of a list, which is faster.
type PeerSample struct {
	members, size int32
	// A small cluster uses the bit set, and a large one the list.
	set  [maxDenseMembers / 64]uint64
	list [MaxPeers]traces.NodeID
}

// Len returns the number of peers.
func (s *PeerSample) Len() int { return int(s.size) }

func (s *PeerSample) isDense() bool { return s.members <= maxDenseMembers }

func (s *PeerSample) words() []uint64 { return s.set[:voterWords(s.members)] }

func (s *PeerSample) isMember(id traces.NodeID) bool { return uint32(id) < uint32(s.members) }

// add takes a member that is not in the sample yet.
func (s *PeerSample) add(id traces.NodeID) {
	if s.isDense() {
		s.set[id/64] |= 1 << (id % 64)
	} else {
		s.list[s.size] = id
	}
	s.size++
}

func emptyPeerCache(self traces.NodeID, members int, seed uint64) (*PeerCache, *rand.Rand, error) {
	if err := checkMembership(self, members); err != nil {
		return nil, nil, err
	}
	random := rand.New(rand.NewPCG(seed, uint64(self)))
	return &PeerCache{wyrand(random.Uint64()), self, PeerSample{members: int32(members)}}, random, nil
}

// NewPeerCache returns a cache of MaxPeers members other than self, drawn at
// random, or of all of them if there are no more.
func NewPeerCache(self traces.NodeID, members int, seed uint64) (*PeerCache, error) {
	p, random, err := emptyPeerCache(self, members, seed)
	if err != nil {
		return nil, err
	}
	// Floyd's sampling, over the other members numbered from 0.
	drawn := make([]int, 0, MaxPeers)
	for last := max(members-1-MaxPeers, 0); last < members-1; last++ {
		other := random.IntN(last + 1)
		if slices.Contains(drawn, other) {
			other = last
		}
		drawn = append(drawn, other)
		if other >= int(self) {
			other++
		}
		p.known.add(traces.NodeID(other))
	}
	return p, nil
}

// NewPeerCacheOf returns a cache that starts from a few known members, and fills
// up as it merges. It leaves out self and repeats, and trims to MaxPeers at random.
func NewPeerCacheOf(self traces.NodeID, members int, known []traces.NodeID, seed uint64) (*PeerCache, error) {
	p, random, err := emptyPeerCache(self, members, seed)
	if err != nil {
		return nil, err
	}
	ids := slices.Compact(slices.Sorted(slices.Values(known)))
	random.Shuffle(len(ids), func(i, j int) { ids[i], ids[j] = ids[j], ids[i] })
	for _, id := range ids {
		if !p.known.isMember(id) {
			return nil, fmt.Errorf("peer %d is not one of the %d members", id, members)
		}
		if id != self && p.known.size < MaxPeers {
			p.known.add(id)
		}
	}
	return p, nil
}

// Peers returns the cache, for a message to carry. It is valid until the next merge.
func (p *PeerCache) Peers() []traces.NodeID {
	if p.known.isDense() {
		p.known.listSet()
	}
	return p.known.list[:p.known.size]
}

// Sample copies the cache.
func (p *PeerCache) Sample(into *PeerSample) {
	into.members, into.size = p.known.members, p.known.size
	if p.known.isDense() {
		copy(into.set[:], p.known.words())
	} else {
		copy(into.list[:], p.known.list[:])
	}
}

// Pick returns a random peer, or traces.NoNode if the cache is empty.
func (p *PeerCache) Pick() traces.NodeID {
	if p.known.size == 0 {
		return traces.NoNode
	}
	place, _ := bits.Mul64(p.random.next(), uint64(p.known.size))
	if p.known.isDense() {
		return p.known.nthInSet(int(place))
	}
	return p.known.list[place]
}

// Merge replaces the cache with a uniformly random MaxPeers of the union of the
// cache, the sender and the sender's cache, less the node itself. It refuses an
// oversized cache or an unknown member with an error that wraps ErrMalformed,
// and then changes nothing.
func (p *PeerCache) Merge(sender traces.NodeID, theirs []traces.NodeID, space *MergeSpace) error {
	if len(theirs) > MaxPeers {
		return fmt.Errorf("%w: it lists %d peers, over the limit of %d", ErrMalformed, len(theirs), MaxPeers)
	}
	if !p.known.isDense() {
		return p.refuseUnless(p.mergeList(sender, theirs, space))
	}
	sample := PeerSample{members: p.known.members}
	for _, id := range theirs {
		if !sample.isMember(id) {
			return p.refuseUnless(false)
		}
		sample.add(id)
	}
	return p.MergeSample(sender, &sample, space)
}

// MergeSample is Merge for a cache that came as a PeerSample.
func (p *PeerCache) MergeSample(sender traces.NodeID, theirs *PeerSample, space *MergeSpace) error {
	switch {
	case theirs.members != p.known.members || !theirs.isMember(sender):
		return p.refuseUnless(false)
	case theirs.isDense():
		p.mergeSet(sender, theirs)
		return nil
	}
	return p.refuseUnless(p.mergeList(sender, theirs.list[:theirs.size], space))
}

func (p *PeerCache) refuseUnless(allMembers bool) error {
	if allMembers {
		return nil
	}
	return fmt.Errorf("%w: it names a peer that is not one of the %d members", ErrMalformed, p.known.members)
}

// wyrand is Wang Yi's generator. A merge draws dozens of words, and the library's generators cost twice as much.
type wyrand uint64

func (r *wyrand) next() uint64 {
	*r += 0x2d358dccaa6c78a5
	hi, lo := bits.Mul64(uint64(*r), uint64(*r)^0x8bb84b93962eacc9)
	return hi ^ lo
}
