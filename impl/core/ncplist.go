package core

import (
	"encoding/binary"
	"math/bits"

	"github.com/becp/becp/traces"
)

// This file is the NCP merge over lists of peers. It is most of what a message
// costs, so it avoids unpredictable branches.

// MergeSpace is working memory for Merge, about one byte for each member. The
// zero value is ready for use, and caches on one goroutine can share one.
type MergeSpace struct {
	seenIn  []uint8 // for each member, the last merge whose union had it
	merge   uint8
	offered [128]traces.NodeID // the sender's cache, then the sender

	taken, dropped [256 + 8]uint8 // places in offered and in the cache
}

// places is a set of places in a list of up to 128 peers.
type places [2]uint64

func firstPlaces(n int) places { return places{1<<uint(n) - 1, 1<<uint(max(n-64, 0)) - 1} }

func (s *places) count() int { return bits.OnesCount64(s[0]) + bits.OnesCount64(s[1]) }

// mergeList is Merge for a large cluster. It reports whether all ids are members.
func (p *PeerCache) mergeList(sender traces.NodeID, theirs []traces.NodeID, space *MergeSpace) bool {
	offered := append(append(space.offered[:0], theirs...), sender)
	seenIn, merge := space.begin(p.known.members)
	seenIn[p.self] = merge
	mark(p.known.list[:p.known.size], seenIn, merge)
	var fresh places
	for half := range fresh {
		part := offered[min(64*half, len(offered)):min(64*half+64, len(offered))]
		var known bool
		if fresh[half], known = markFresh(part, seenIn, merge); !known {
			return false
		}
	}
	for half := range fresh {
		for ; fresh[half] != 0 && p.known.size < MaxPeers; fresh[half] &= fresh[half] - 1 {
			p.known.list[p.known.size] = offered[64*half+bits.TrailingZeros64(fresh[half])]
			p.known.size++
		}
	}
	if fresh == (places{}) {
		return true
	}

	dropped, taken := p.choose(fresh)
	dropped.list(&space.dropped)
	for i, from := range taken.list(&space.taken) {
		p.known.list[space.dropped[uint8(i)]] = space.offered[from%128]
	}
	return true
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

func mark(ids []traces.NodeID, seenIn []uint8, merge uint8) {
	for ; len(ids) >= 4; ids = ids[4:] {
		a, b, c, d := ids[0], ids[1], ids[2], ids[3]
		seenIn[a], seenIn[b], seenIn[c], seenIn[d] = merge, merge, merge, merge
	}
	for _, id := range ids {
		seenIn[id] = merge
	}
}

// markFresh marks up to 64 ids, and returns a bit for each that was not marked yet.
func markFresh(ids []traces.NodeID, seenIn []uint8, merge uint8) (fresh uint64, allKnown bool) {
	members, now := uint(len(seenIn)), uint64(merge)
	shiftIn := func(id uint) {
		_, older := bits.Sub64(uint64(seenIn[id]), now, 0)
		fresh, _ = bits.Add64(fresh, fresh, older)
		seenIn[id] = uint8(now)
	}
	n := len(ids)
	for ; n >= 4; n -= 4 {
		a, b, c, d := uint(ids[n-1]), uint(ids[n-2]), uint(ids[n-3]), uint(ids[n-4])
		if a >= members || b >= members || c >= members || d >= members {
			return 0, false
		}
		shiftIn(a)
		shiftIn(b)
		shiftIn(c)
		shiftIn(d)
	}
	for ; n > 0; n-- {
		id := uint(ids[n-1])
		if id >= members {
			return 0, false
		}
		shiftIn(id)
	}
	return fresh, true
}

// choose picks a uniformly random MaxPeers of the full cache and the fresh peers.
// It returns the cached ones left out, and the equally many fresh ones picked.
func (p *PeerCache) choose(fresh places) (dropped, taken places) {
	cached := firstPlaces(MaxPeers)
	all := [4]uint64{cached[0], cached[1], fresh[0], fresh[1]}
	chosen, surplus := all, fresh.count()
	if surplus > MaxPeers/2 { // With few to drop, choosing all is the nearer start.
		surplus = -MaxPeers
		for i := range chosen {
			chosen[i] &= p.random.next()
			surplus += bits.OnesCount64(chosen[i])
		}
	}
	var invert uint64 // With a shortfall, it is from those left out that some are removed.
	if surplus < 0 {
		invert = ^uint64(0)
	}
	for i := range chosen {
		chosen[i] ^= all[i] & invert
	}
	for left := uint64(max(surplus, -surplus)); left > 0; {
		draws := p.random.next()
		for range 8 {
			word, bit := &chosen[draws>>6&3], draws&63
			hit := *word >> bit & min(left, 1)
			*word ^= hit << bit
			left -= hit
			draws >>= 8
		}
	}
	return places{chosen[0] ^ all[0]&^invert, chosen[1] ^ all[1]&^invert}, places{chosen[2] ^ all[2]&invert, chosen[3] ^ all[3]&invert}
}

// placesInByte lists the set bits of each byte, one to a byte.
var placesInByte, countInByte = func() (list [256]uint64, count [256]uint8) {
	for set := range list {
		for bit := range 8 {
			if set>>bit&1 == 1 {
				list[set] |= uint64(bit) << (8 * count[set])
				count[set]++
			}
		}
	}
	return list, count
}()

// list writes the places in ascending order, eight at a time.
func (s *places) list(into *[256 + 8]uint8) []uint8 {
	const eightInEachByte = 0x0808080808080808
	var n uint8
	var base uint64
	for _, word := range s {
		for range 8 {
			binary.LittleEndian.PutUint64(into[n:], placesInByte[uint8(word)]+base)
			n += countInByte[uint8(word)]
			word >>= 8
			base += eightInEachByte
		}
	}
	return into[:n]
}
