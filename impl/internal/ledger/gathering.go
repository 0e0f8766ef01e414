package ledger

import (
	"hash/maphash"
	"slices"

	"github.com/becp/becp/impl/internal/tx"
)

// gathering is a map from ids to places that grows until it is emptied as a sorted list. Every node adds
// every transaction to one, and Go's map spends most of that time moving entries as it grows.
type gathering struct {
	list, spare []placed
	// slots is an open-addressed table, at most half full. Each has a position in list plus one, or 0.
	slots []uint32
}

// The seed decides only where a slot lies, and keeps clients from choosing keys that collide.
var slotSeed = maphash.MakeSeed()

// slotOf returns the slot of an id, or the empty one where it belongs.
func (g *gathering) slotOf(id tx.ID) *uint32 {
	mask := uint64(len(g.slots) - 1)
	for i := maphash.Comparable(slotSeed, id); ; i++ {
		if slot := &g.slots[i&mask]; *slot == 0 || g.list[*slot-1].id == id {
			return slot
		}
	}
}

func (g *gathering) get(id tx.ID) (packedPlace, bool) {
	if len(g.list) > 0 {
		if at := *g.slotOf(id); at > 0 {
			return g.list[at-1].place, true
		}
	}
	return 0, false
}

func (g *gathering) put(p placed) {
	if 2*len(g.list) == len(g.slots) {
		g.grow()
	}
	slot := g.slotOf(p.id)
	if *slot > 0 { // Only unsafe rules confirm an id twice.
		g.list[*slot-1] = p
		return
	}
	g.list = append(g.list, p)
	*slot = uint32(len(g.list))
}

func (g *gathering) grow() {
	const first, factor = 32, 2
	g.slots = make([]uint32, max(first, factor*len(g.slots)))
	g.list = slices.Grow(g.list, len(g.slots)/2-len(g.list))
	mask := uint64(len(g.slots) - 1)
	for at := range g.list {
		i := maphash.Comparable(slotSeed, g.list[at].id)
		for g.slots[i&mask] != 0 {
			i++
		}
		g.slots[i&mask] = uint32(at + 1)
	}
}

// sorted returns the entries in the order of their ids. Only empty may follow.
func (g *gathering) sorted() []placed {
	g.spare = slices.Grow(g.spare, len(g.list))
	sortByID(g.list, g.spare[:len(g.list)], 0)
	return g.list
}

// empty keeps the memory for the next entries, unless there were more than so many, as after catching up.
func (g *gathering) empty(usual int) {
	if len(g.list) > usual {
		*g = gathering{}
	}
	g.list = g.list[:0]
	clear(g.slots)
}

// sortByID is a radix sort of ids that agree before the given byte. Ids are random, which makes it
// several times as fast as comparing them, and the node's lock is held meanwhile.
func sortByID(list, spare []placed, at int) {
	if len(list) <= 16 || at == len(tx.ID{}) {
		slices.SortFunc(list, func(a, b placed) int { return a.id.Compare(b.id) })
		return
	}
	var next [256]int // where the next id with each value of the byte goes
	for i := range list {
		next[list[i].id[at]]++
	}
	start := 0
	for value, count := range next {
		next[value], start = start, start+count
	}
	for _, p := range list {
		spare[next[p.id[at]]] = p
		next[p.id[at]]++
	}
	copy(list, spare)
	start = 0
	for _, end := range next {
		if end-start > 1 {
			sortByID(list[start:end], spare, at+1)
		}
		start = end
	}
}
