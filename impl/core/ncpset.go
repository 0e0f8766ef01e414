package core

import (
	"math/bits"

	"github.com/becp/becp/traces"
)

// This file is the NCP merge over bit sets, which takes 64 members at a time.

// maxDenseMembers is about where a list of MaxPeers becomes the faster form.
const maxDenseMembers = 2048

func (s *PeerSample) listSet() {
	list := s.list[:0]
	for i, word := range s.words() {
		for ; word != 0; word &= word - 1 {
			list = append(list, traces.NodeID(i*64+bits.TrailingZeros64(word)))
		}
	}
}

func (s *PeerSample) nthInSet(n int) traces.NodeID {
	i := 0
	for ; n >= bits.OnesCount64(s.set[i]); i++ {
		n -= bits.OnesCount64(s.set[i])
	}
	word := s.set[i]
	for range n {
		word &= word - 1
	}
	return traces.NodeID(i*64 + bits.TrailingZeros64(word))
}

func (p *PeerCache) mergeSet(sender traces.NodeID, theirs *PeerSample) {
	const words = uint(len(p.known.set))
	// The coins part the union into heads, which is the cache itself, and tails.
	var tailsArray [words]uint64
	heads := p.known.words()
	tails, offered := tailsArray[:len(heads)], theirs.set[:len(heads)]
	copy(tails, offered)
	tails[uint(sender)/64] |= 1 << (uint(sender) % 64)
	tails[uint(p.self)/64] &^= 1 << (uint(p.self) % 64)
	inHeads, inTails := toss(heads, tails, &p.random)

	// Only the counts decide which part is kept, so all peers are still treated alike.
	kept, left, size := &p.known.set, &tailsArray, inHeads
	switch total := inHeads + inTails; {
	case total <= MaxPeers*5/4:
		for i := range heads {
			heads[i] |= tails[i]
		}
		size = total
		if total <= MaxPeers {
			p.known.size = int32(total)
			return
		}
	case inTails > inHeads:
		kept, left, size = left, kept, inTails
	}
	p.known.size = MaxPeers
	if size > MaxPeers {
		moveAtRandom(kept, left, size-MaxPeers, len(heads), &p.random)
	} else {
		moveAtRandom(left, kept, MaxPeers-size, len(heads), &p.random)
	}
	copy(heads, kept[:])
}

// toss deals the union of two sets out between them at random, and counts them.
//
//go:noinline
func toss(heads, tails []uint64, source *wyrand) (inHeads, inTails int) {
	tails, random := tails[:len(heads)], *source
	for i := range heads {
		union := heads[i] | tails[i]
		up := union & random.next()
		heads[i], tails[i] = up, union^up
		inHeads += bits.OnesCount64(up)
		inTails += bits.OnesCount64(union ^ up)
	}
	*source = random
	return inHeads, inTails
}

// moveAtRandom moves count random members between two sets, whose bits lie in their first words.
func moveAtRandom(from, to *[maxDenseMembers / 64]uint64, count, words int, source *wyrand) {
	const drawBits = 11 // enough for maxDenseMembers
	wordMask, random := (uint64(1)<<bits.Len(uint(words-1))-1)%uint64(len(from)), *source
	for count > 0 {
		draws := random.next()
		for range 64 / drawBits {
			if i, bit := draws>>6&wordMask, uint64(1)<<(draws%64); from[i]&bit != 0 && count > 0 {
				from[i] ^= bit
				to[i] |= bit
				count--
			}
			draws >>= drawBits
		}
	}
	*source = random
}
