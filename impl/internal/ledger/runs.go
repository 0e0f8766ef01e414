package ledger

import (
	"cmp"
	"slices"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
)

// cachedFilters take 8 MiB, and cover four million transactions.
const cachedFilters = 1 << 13

// runs is the index in the store: a few sorted lists of entries, each cut into segments.
//
// Every id that was ever added is in some segment, and each commit keeps that so. Nothing else is
// recorded: after a crash, the inputs and the output of an unfinished merge are simply runs.
type runs struct {
	store store.Store
	all   []*run // shortest first
	next  uint64 // the number of the next run

	writes    []store.Write
	unwritten map[segmentKey][]byte
}

type run struct {
	number  uint64
	upTo    uint64   // it has no higher place
	lasts   []tx.ID  // of its segments
	filters []filter // of as many of the first as the cache has room for; nil until it is read
	merging bool
	// latest is the last record of each part that was read. Searches in the order of ids want it again.
	latest [2]struct {
		last  tx.ID
		value []byte
	}
}

func openRuns(s store.Store, upTo uint64) (runs, error) {
	r := runs{store: s, unwritten: map[segmentKey][]byte{}}
	keys, err := s.Keys(store.Index, segmentKey{part: entriesPart}.encode())
	if err != nil {
		return r, err
	}
	for _, data := range keys {
		key, err := parseSegmentKey(data)
		if err != nil {
			return r, err
		}
		if len(r.all) == 0 || key.run != r.next-1 {
			r.next = key.run
			r.begin(upTo)
		}
		latest := r.all[len(r.all)-1]
		latest.lasts = append(latest.lasts, key.last)
	}
	r.arrange()
	return r, nil
}

// begin adds an empty run.
func (r *runs) begin(upTo uint64) *run {
	r.all = append(r.all, &run{number: r.next, upTo: upTo})
	r.next++
	return r.all[len(r.all)-1]
}

// arrange follows changes of the runs. A search reads one filter of each, so the shortest get the cache.
func (r *runs) arrange() {
	r.all = slices.DeleteFunc(r.all, func(each *run) bool { return len(each.lasts) == 0 })
	slices.SortStableFunc(r.all, func(a, b *run) int { return cmp.Compare(len(a.lasts), len(b.lasts)) })
	room := cachedFilters
	for _, each := range r.all {
		kept := min(room, len(each.lasts))
		if room -= kept; kept < len(each.filters) {
			each.filters = slices.Delete(each.filters, kept, len(each.filters))
		} else {
			each.filters = append(each.filters, make([]filter, kept-len(each.filters))...)
		}
	}
}

func (r *runs) find(id tx.ID, absentTo uint64) (packedPlace, bool, error) {
	p := probeOf(id)
	for _, each := range r.all {
		if each.upTo <= absentTo {
			continue
		}
		i, _ := slices.BinarySearchFunc(each.lasts, id, tx.ID.Compare)
		if i == len(each.lasts) {
			continue
		}
		if f, err := r.filterOf(each, i); err != nil {
			return 0, false, err
		} else if !f.mayHave(&p) {
			continue
		}
		entries, err := r.segmentOf(each, i)
		if place, found := entries.find(id); found || err != nil {
			return place, found, err
		}
	}
	return 0, false, nil
}

func (r *runs) filterOf(of *run, i int) (f filter, err error) {
	cached := &f
	if i < len(of.filters) {
		cached = &of.filters[i]
	}
	if *cached == nil {
		*cached, err = r.part(of, i, filterPart)
	}
	return *cached, err
}

func (r *runs) segmentOf(of *run, i int) (segment, error) { return r.part(of, i, entriesPart) }

func (r *runs) part(of *run, i int, p part) (_ []byte, err error) {
	latest := &of.latest[p]
	if latest.value == nil || latest.last != of.lasts[i] {
		latest.last = of.lasts[i]
		latest.value, err = r.read(segmentKey{p, of.number, latest.last})
	}
	return latest.value, err
}

func (r *runs) read(key segmentKey) ([]byte, error) {
	if value := r.unwritten[key]; value != nil {
		return value, nil
	}
	encoded := key.encode()
	sealed, err := r.store.Get(store.Index, encoded)
	if err != nil {
		return nil, err
	}
	value, intact := unseal(encoded, sealed)
	if !intact || len(value) == 0 || len(value)%unitOf[key.part] != 0 {
		return nil, damaged(0, "the part of its index that ends at transaction %v is missing or fails its checksum", key.last)
	}
	return value, nil
}

// extend stages a segment at the end of a run. It keeps nothing of entries.
func (r *runs) extend(to *run, entries segment) {
	last := entries.id(entries.count() - 1)
	to.lasts = append(to.lasts, last)
	for p, value := range [][]byte{filterPart: entries.filter(), entriesPart: entries} {
		key := segmentKey{part(p), to.number, last}
		encoded := key.encode()
		sealed := seal(encoded, value)
		r.writes, r.unwritten[key] = append(r.writes, store.Write{Table: store.Index, Key: encoded, Value: sealed}), sealed[:len(value)]
	}
}

// dropFirst stages the deletion of a run's first segment.
func (r *runs) dropFirst(of *run) {
	for _, p := range []part{filterPart, entriesPart} {
		r.writes = append(r.writes, store.Write{Table: store.Index, Key: segmentKey{p, of.number, of.lasts[0]}.encode()})
	}
	if of.lasts = of.lasts[1:]; len(of.filters) > 0 {
		of.filters[0], of.filters = nil, of.filters[1:]
	}
}

// check reads every record, also those that a merge has copied and no search would reach.
func (r *runs) check() error {
	for _, each := range r.all {
		for i := range each.lasts {
			_, filterErr := r.filterOf(each, i)
			if _, err := r.segmentOf(each, i); cmp.Or(filterErr, err) != nil {
				return cmp.Or(filterErr, err)
			}
		}
	}
	return nil
}
