package ledger

import (
	"slices"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
)

// index holds the places that store.Index does not have yet.
//
// Ids are random, so writing each with its block would rewrite a page for every
// transaction. They are gathered instead, sorted, and written a stretch with
// each commit, so that neighbours share a page. Nothing is lost in a crash:
// Open gathers them again from the blocks above indexed.
type index struct {
	indexed uint64 // store.Index is whole up to this height

	recent map[tx.ID]Place
	// weight is the work of gathering recent again, in transactions. Blocks and
	// bytes count too, so that neither many small blocks nor a few huge ones slow a start.
	weight, limit int
	added         int // transactions since the last drain

	sorted   []placed // being written
	sortedTo uint64   // the height that sorted reaches
	drained  int      // of sorted
	overdue  bool     // sorted grew to twice the limit, through catch-up or restarts that cut its writing short
}

type placed struct {
	id    tx.ID
	place Place
}

const (
	blockWeight    = 8
	bytesPerWeight = 1024
	drainDivisor   = 256     // each commit writes at least this fraction of the limit
	maxStretch     = 1 << 17 // bounds a commit's memory, as long as the writing keeps up
)

func (x *index) add(height uint64, body *tx.Body) {
	for i, t := range body.All() {
		x.recent[t.ID] = Place{height, i}
	}
	x.added += body.Count
	x.weight += body.Count + blockWeight + len(body.Bytes)/bytesPerWeight
}

func (x *index) find(id tx.ID) (Place, bool) {
	if place, found := x.recent[id]; found {
		return place, true
	}
	if i, found := slices.BinarySearchFunc(x.sorted, id, func(p placed, id tx.ID) int { return p.id.Compare(id) }); found {
		return x.sorted[i].place, true
	}
	return Place{}, false
}

// drain appends the next stretch to a batch, and returns the height to which the index is whole after it.
func (x *index) drain(writes []store.Write, head uint64) (_ []store.Write, indexed uint64) {
	// Twice what came in keeps the writing ahead of the gathering.
	stretch := min(max(x.limit/drainDivisor, 1, 2*x.added), maxStretch)
	x.added = 0
	switch {
	case x.sorted != nil && x.weight >= x.limit:
		stretch = len(x.sorted)
	case x.sorted == nil && x.weight >= x.limit:
		x.sort(head)
	case x.sorted == nil:
		return writes, x.indexed
	}
	if x.overdue {
		stretch = max(stretch, maxStretch)
	}
	for end := min(x.drained+stretch, len(x.sorted)); x.drained < end; x.drained++ {
		p := &x.sorted[x.drained]
		writes = append(writes, store.Write{Table: store.Index, Key: p.id[:], Value: p.place.encode()})
	}
	if x.drained < len(x.sorted) {
		return writes, x.indexed
	}
	return writes, x.sortedTo
}

func (x *index) sort(head uint64) {
	x.sorted = make([]placed, 0, len(x.recent))
	for id, place := range x.recent {
		x.sorted = append(x.sorted, placed{id, place})
	}
	slices.SortFunc(x.sorted, func(a, b placed) int { return a.id.Compare(b.id) })
	x.overdue = x.weight >= 2*x.limit
	x.recent, x.weight, x.sortedTo, x.drained = map[tx.ID]Place{}, 0, head, 0
}

func (x *index) written(indexed uint64) {
	if indexed > x.indexed {
		x.indexed, x.sorted = indexed, nil
	}
}
