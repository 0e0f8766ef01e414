package ledger

import (
	"encoding/binary"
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
//
// Ids without a key begin with the time, and always share pages. Keyed ids share
// fewer as the index grows, and by arithmetic tend to a page each at some twenty million.
type index struct {
	indexed uint64 // store.Index is whole up to this height

	recent gathering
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
	place packedPlace
}

// packedPlace is a Place as one number, which is also how the store has it.
type packedPlace uint64

func pack(p Place) packedPlace { return packedPlace(p.Height*tx.MaxBodyTxs + uint64(p.Index)) }

func (p packedPlace) append(data []byte) []byte { return binary.AppendUvarint(data, uint64(p)) }

func (p packedPlace) unpack() Place { return Place{uint64(p / tx.MaxBodyTxs), int(p % tx.MaxBodyTxs)} }

const (
	blockWeight    = 8
	bytesPerWeight = 1024
	drainDivisor   = 1024    // each commit writes at least this fraction of the limit
	maxStretch     = 1 << 17 // bounds a commit's memory, as long as the writing keeps up
)

func (x *index) add(height uint64, body *tx.Body) {
	for i, t := range body.All() {
		x.recent.put(placed{t.ID, pack(Place{height, i})})
	}
	x.added += body.Count
	x.weight += body.Count + blockWeight + len(body.Bytes)/bytesPerWeight
}

// find may leave out the heights up to absentTo.
func (x *index) find(id tx.ID, absentTo uint64) (Place, bool) {
	if place, found := x.recent.get(id); found || absentTo >= x.sortedTo {
		return place.unpack(), found
	}
	if i, found := slices.BinarySearchFunc(x.sorted, id, func(p placed, id tx.ID) int { return p.id.Compare(id) }); found {
		return x.sorted[i].place.unpack(), true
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
	stretch = min(stretch, len(x.sorted)-x.drained)
	writes = slices.Grow(writes, stretch+1)
	values := make([]byte, 0, stretch*binary.MaxVarintLen64/2)
	for range stretch {
		p, start := &x.sorted[x.drained], len(values)
		values = p.place.append(values)
		writes = append(writes, store.Write{Table: store.Index, Key: p.id[:], Value: slices.Clip(values[start:])})
		x.drained++
	}
	if x.drained < len(x.sorted) {
		return writes, x.indexed
	}
	return writes, x.sortedTo
}

func (x *index) sort(head uint64) {
	x.sorted, x.recent = x.recent.list, gathering{}
	sortByID(x.sorted, make([]placed, len(x.sorted)), 0)
	x.overdue = x.weight >= 2*x.limit
	x.weight, x.sortedTo, x.drained = 0, head, 0
}

func (x *index) written(indexed uint64) {
	if indexed > x.indexed {
		x.indexed, x.sorted = indexed, nil
	}
}
