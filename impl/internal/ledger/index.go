package ledger

import (
	"math"
	"slices"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
)

// index says where each transaction was confirmed.
//
// Ids with a key are random, so in one tree each would rewrite a page of its own. They are gathered in
// memory instead, and written as a sorted run. Runs of like length are merged, a little with each commit,
// so the cost of a transaction grows only with the logarithm of the ledger. Nothing is lost in a
// crash: Open gathers again from the blocks above indexed.
type index struct {
	// singlesTo is the height to which store.Index has a record for each id, as earlier releases wrote it.
	// It never moves here, so one of those finds the rest of the chain unindexed, and indexes it.
	singlesTo uint64
	indexed   uint64 // those records and the runs are whole up to this height
	runs      runs

	recent gathering
	// weight is the work of gathering recent again, in transactions. Blocks and
	// bytes count too, so that neither many small blocks nor a few huge ones slow a start.
	weight, limit int

	merges []*merge // under way, by falling level; only the last one moves
	credit int      // entries that they may move
}

type placed struct {
	id    tx.ID
	place packedPlace
}

// packedPlace is a Place as one number, which is also how the store has it.
type packedPlace uint64

func pack(p Place) packedPlace { return packedPlace(p.Height*tx.MaxBodyTxs + uint64(p.Index)) }

func (p packedPlace) unpack() Place { return Place{uint64(p / tx.MaxBodyTxs), int(p % tx.MaxBodyTxs)} }

const (
	blockWeight    = 8
	bytesPerWeight = 1024
	maxMergeSteps  = 128 // bound the time and the memory of one commit
)

func openIndex(s store.Store, singlesTo uint64, limit int) (x index, err error) {
	runsTo, err := readOptional[uint64](s, runsKey)
	if err != nil {
		return x, err
	}
	if x = (index{singlesTo: singlesTo, indexed: singlesTo, limit: limit}); runsTo != nil {
		x.indexed = max(singlesTo, *runsTo)
	}
	x.runs, err = openRuns(s, x.indexed)
	return x, err
}

func (x *index) add(height uint64, body *tx.Body) {
	for i, t := range body.All() {
		x.recent.put(placed{t.ID, pack(Place{height, i})})
	}
	weight := body.Count + blockWeight + len(body.Bytes)/bytesPerWeight
	x.weight += weight
	// An entry moves once for each level. More at once would make a long merge felt.
	x.credit += weight * (1 + 2*len(x.runs.all)/fanIn)
}

// find may leave out the heights up to absentTo.
func (x *index) find(id tx.ID, absentTo uint64) (Place, error) {
	if place, found := x.recent.get(id); found || absentTo >= x.indexed {
		return place.unpack(), nil
	}
	if place, found, err := x.runs.find(id, absentTo); found || err != nil || absentTo >= x.singlesTo {
		return place.unpack(), err
	}
	return readPlace(x.runs.store, id)
}

// segmentTxs shrinks with a small limit, so that tests reach long runs.
func (x *index) segmentTxs() int { return min(2+x.limit/32, maxSegmentTxs) }

// drain appends the index's writes to those of a commit that ends the chain at head. They are sound even with an error.
func (x *index) drain(writes []store.Write, head uint64) (_ []store.Write, err error) {
	if x.weight >= max(x.limit, 1) {
		x.indexed, writes = head, append(writes, metaWrite(runsKey, head))
		x.writeRecent()
	}
	for steps := 0; steps < maxMergeSteps && x.credit >= x.segmentTxs() && err == nil; steps++ {
		err = x.mergeSome()
	}
	writes, x.runs.writes = append(writes, x.runs.writes...), nil
	return writes, err
}

func (x *index) writeRecent() {
	target := x.runs.begin(x.indexed)
	var entries segment
	for some := range slices.Chunk(x.recent.sorted(), x.segmentTxs()) {
		entries = entries[:0]
		for _, p := range some {
			entries = entries.with(p)
		}
		x.runs.extend(target, entries)
	}
	x.runs.arrange()
	x.recent.empty(2 * x.limit)
	x.weight = 0
}

// mergeSome lets short runs go first, or they would pile up behind a long merge.
func (x *index) mergeSome() error {
	below := math.MaxInt
	if len(x.merges) > 0 {
		below = x.merges[len(x.merges)-1].level
	}
	if due := x.runs.dueMerge(below); due != nil {
		x.merges = append(x.merges, due)
	} else if len(x.merges) == 0 {
		x.credit = 0
		return nil
	}
	last := len(x.merges) - 1
	err := x.merges[last].step(&x.runs, x.segmentTxs())
	if len(x.merges[last].sources) == 0 {
		x.merges = slices.Delete(x.merges, last, last+1)
	}
	x.credit -= x.segmentTxs()
	x.runs.arrange()
	return err
}

// written says that the writes of the last drain are in the store.
func (x *index) written() { clear(x.runs.unwritten) }
