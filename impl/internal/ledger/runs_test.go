package ledger

import (
	"encoding/binary"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
)

// single is the record that earlier releases wrote for each id.
func single(p Place) []byte { return binary.AppendUvarint(nil, uint64(pack(p))) }

// flakyStore fails a read now and then.
type flakyStore struct {
	store.Store
	random *rand.Rand
	odds   int // 0 is never
}

func (s *flakyStore) Get(table store.Table, key []byte) ([]byte, error) {
	if s.odds > 0 && s.random.IntN(s.odds) == 0 {
		return nil, errUnreadable
	}
	return s.Store.Get(table, key)
}

// indexRig is an index, and the chain that it must agree with.
type indexRig struct {
	index
	t      testing.TB
	store  store.Store
	random *rand.Rand
	chain  []*tx.Body
}

func (r *indexRig) reopen(limit int) {
	var err error
	r.index, err = openIndex(r.store, 0, limit)
	require.NoError(r.t, err)
	for height := r.indexed + 1; height <= uint64(len(r.chain)); height++ {
		r.add(height, r.chain[height-1])
	}
}

// grow adds ids of every sort: random ones, and those that share their first eight bytes or more.
func (r *indexRig) grow(count int) {
	txs := make([]tx.Tx, count)
	for i := range txs {
		id := &txs[i].ID
		binary.BigEndian.PutUint64(id[:], []uint64{0, 1<<64 - 1, r.random.Uint64() | 1<<63}[min(r.random.IntN(8), 2)])
		binary.BigEndian.PutUint64(id[8:], r.random.Uint64())
	}
	r.chain = append(r.chain, tx.NewBody(txs))
	r.add(uint64(len(r.chain)), r.chain[len(r.chain)-1])
}

func (r *indexRig) commit() (writes []store.Write, err error) {
	writes, err = r.drain(nil, uint64(len(r.chain)))
	r.store.Commit(writes, func(error) { r.written() })
	return writes, err
}

func (r *indexRig) requireFinds(height int) {
	for i, each := range r.chain[height-1].All() {
		if place, err := r.find(each.ID, uint64(r.random.IntN(height))); err != nil || place != (Place{uint64(height), i}) {
			r.t.Fatalf("transaction %d of block %d is found at %v: %v", i, height, place, err)
		}
	}
}

func (r *indexRig) segments() (count int) {
	for _, each := range r.runs.all {
		count += len(each.lasts)
	}
	return count
}

func TestTheIndexLosesNothingToCrashesAndFailedReads(t *testing.T) {
	var cutShort, nested, failed int
	for seed := range uint64(12) {
		random := rand.New(rand.NewPCG(seed, 15))
		s := &flakyStore{Store: store.NewMemory(), random: random}
		r, limit := &indexRig{t: t, store: s, random: random}, []int{1, 40, 100}[seed%3]
		r.reopen(limit)
		for range 1200 {
			r.grow(1 + random.IntN(12))
			s.odds = []int{0, 300}[seed%2]
			writes, err := r.drain(nil, uint64(len(r.chain)))
			if s.odds = 0; err == nil {
				r.requireFinds(1 + random.IntN(len(r.chain))) // while the commit is under way
			} else {
				failed++
			}
			crashes := err != nil || random.IntN(60) == 0
			if !crashes || random.IntN(2) == 0 {
				s.Commit(writes, func(error) { r.written() })
			}
			for i := 1; i < len(r.merges); i++ {
				nested++
				require.Less(t, r.merges[i].level, r.merges[i-1].level)
			}
			if crashes {
				cutShort += len(r.merges)
				r.reopen(limit)
			}
			r.requireFinds(1 + random.IntN(len(r.chain)))
			require.LessOrEqual(t, len(r.runs.all), 6*fanIn)
		}
		for height := range r.chain {
			r.requireFinds(height + 1)
		}
		place, err := r.find(tx.KeyedID("never"), 0)
		require.True(t, place == Place{} && err == nil)
		keys, _ := s.Keys(store.Index, nil)
		require.Len(t, keys, 2*r.segments(), "no record is left behind")
		require.NoError(t, r.runs.check())
	}
	require.True(t, cutShort > 20 && nested > 20 && failed > 20, "cut short %d, nested %d, failed %d", cutShort, nested, failed)
}

// With one tree, each transaction cost a page once the index was large.
func TestTheCostOfATransactionGrowsOnlyWithTheLevels(t *testing.T) {
	const limit, each, blocks = 1024, 256, 2400
	s := &countingStore{Store: store.NewMemory()}
	r := &indexRig{t: t, store: s, random: rand.New(rand.NewPCG(1, 15))}
	r.reopen(limit)
	written := 0
	for range blocks {
		r.grow(each)
		writes, err := r.commit()
		require.NoError(t, err)
		size := 0
		for _, w := range writes {
			size += len(w.Value)
			require.LessOrEqual(t, len(w.Value)/entryBytes, r.segmentTxs())
		}
		written += size
		require.Less(t, size, 5*limit*entryBytes, "a merge is spread over commits")
		require.LessOrEqual(t, len(r.runs.all), 4*fanIn)
	}
	require.Less(t, written, 5*entryBytes*each*blocks, "an entry is written once, and merged about three times")
	require.InDelta(t, each*blocks/r.segmentTxs(), r.segments(), blocks/4, "and is then in one place")

	cached := 0
	for _, each := range r.runs.all {
		cached += len(each.filters)
	}
	require.Greater(t, r.segments(), cachedFilters)
	require.Equal(t, cachedFilters, cached)
	for _, each := range r.runs.all {
		require.Equal(t, int(math.Log2(float64(len(each.lasts))))/levelBits, each.level())
	}
	require.NoError(t, r.runs.check(), "filters beyond the cache are read")
	r.requireFinds(1)
}

func TestFiltersSpareNearlyEveryRead(t *testing.T) {
	const searches = 20_000
	s := &countingStore{Store: store.NewMemory()}
	r := &indexRig{t: t, store: s, random: rand.New(rand.NewPCG(2, 15))}
	r.reopen(1 << 14)
	for range 4 {
		r.grow(tx.MaxBodyTxs)
		_, err := r.commit()
		require.NoError(t, err)
	}
	require.Len(t, r.runs.all, 2)
	s.reads = 0
	for i := range searches {
		place, err := r.find(tx.KeyedID(fmt.Sprint(i)), 0)
		require.True(t, place == Place{} && err == nil)
	}
	require.Less(t, s.reads, r.segments()+2*searches/400)

	require.Zero(t, must(r.find(tx.ID(r.chain[1].Bytes), 2)), "a run that the caller rules out is not searched")
}

// One step of catch-up can confirm 64 full blocks.
func TestABurstDoesNotMergeAllAtOnce(t *testing.T) {
	r := &indexRig{t: t, store: store.NewMemory(), random: rand.New(rand.NewPCG(3, 15))}
	r.reopen(1)
	for range fanIn {
		r.grow(300)
		_, err := r.commit()
		require.NoError(t, err)
	}
	require.Len(t, r.merges, 1)
	require.Len(t, r.merges[0].target.lasts, maxMergeSteps)
}

func TestOnlyALowerMergeInterruptsOne(t *testing.T) {
	var r runs
	for range fanIn {
		r.begin(0).lasts = make([]tx.ID, fanIn)
	}
	require.Nil(t, r.dueMerge(1))
	require.NotNil(t, r.dueMerge(2))
	require.Nil(t, r.dueMerge(2), "a run is in one merge at a time")
}

// indexAsReleased does to a store what an earlier release does when it is run on it.
func indexAsReleased(t *testing.T, s store.Store) {
	heights, err := readMeta[heightsRecord](s, heightsKey)
	require.NoError(t, err)
	for heights.Indexed < heights.Ledger {
		heights.Indexed++
		_, body, err := ReadBlock(s, heights.Indexed)
		require.NoError(t, err)
		for i, each := range body.All() {
			put(s, store.Index, each.ID[:], single(Place{heights.Indexed, i}))
		}
	}
	s.Commit([]store.Write{metaWrite(heightsKey, heights)}, func(error) {})
}

func TestAStoreMayGoBackAndForthBetweenReleases(t *testing.T) {
	s := newStore(t)
	for range 3 {
		open(t, s, 1000).grow(5)
		indexAsReleased(t, s)
		open(t, s, 25).grow(40)
		w := open(t, s, 25)
		require.Equal(t, w.Head().Height-40, w.written.Indexed, "an earlier release must not take the runs for its own records")
		require.Less(t, len(w.index.recent.list), 10)
		for height := uint64(1); height <= w.Head().Height; height++ {
			require.Equal(t, Place{height, 1}, w.Find(txAt(height, 1).ID, height-1))
		}
		_, err := Verify(t.Context(), s)
		require.NoError(t, err)
	}
}

// The sample has a record for each id of its first two blocks, then runs with a merge under way.
func TestAStoreWithRunsOpens(t *testing.T) {
	s := sampleStore(t, "testdata/runs.hex")
	w := open(t, s, 1)
	require.True(t, w.index.singlesTo == 2 && w.index.indexed == w.Head().Height && len(w.index.runs.all) == fanIn)
	for height := uint64(1); height <= w.Head().Height; height++ {
		require.Equal(t, Place{height, 1}, w.Find(txAt(height, 1).ID, 0))
	}
	for _, each := range w.index.runs.all {
		require.Equal(t, must(w.index.runs.filterOf(each, 0)), must(w.index.runs.segmentOf(each, 0)).filter(), "filters are made as they were")
	}
	require.Len(t, make(segment, idsEachBlock*entryBytes).filter(), blockBytes)
	w.grow(3)
	_, err := Verify(t.Context(), s)
	require.NoError(t, err)
}

func TestDamageToTheIndexIsNeverTakenForAbsence(t *testing.T) {
	id := txAt(2, 0).ID
	for _, p := range []part{filterPart, entriesPart} {
		for _, value := range [][]byte{nil, {}, make([]byte, unitOf[p]+1)} {
			s := newStore(t)
			open(t, s, 1000).grow(1)
			indexAsReleased(t, s) // whose records are searched next, and lack it
			open(t, s, 1).confirm(txAt(2, 0))
			key := segmentKey{p, 0, id}.encode()
			if value != nil {
				value = seal(key, value)
			}
			w := open(t, s, 1)
			put(s, store.Index, key, value)
			w.Find(id, 0)
			require.ErrorIs(t, w.Err(), store.ErrDamaged)
		}
	}
	for _, key := range [][]byte{segmentKey{entriesPart + 1, 0, id}.encode(), slices.Concat(segmentKey{entriesPart, 0, id}.encode(), []byte{0})} {
		s := newStore(t)
		put(s, store.Index, key, []byte{0})
		_, _, err := Open(s, alone, Options{})
		require.ErrorContains(t, err, "strange key")
	}
}

func TestVerifyReadsSegmentsThatNoSearchReaches(t *testing.T) {
	s := newStore(t)
	put(s, store.Index, segmentKey{entriesPart, math.MaxUint64, tx.ID{}}.encode(), []byte("damaged"))
	_, err := Verify(t.Context(), s)
	require.ErrorIs(t, err, store.ErrDamaged)
}

func TestVerifyReadsEachSegmentAboutOnce(t *testing.T) {
	s := &countingStore{Store: newStore(t)}
	w := open(t, s, 1<<14)
	for height := range uint64(8) {
		txs := make([]tx.Tx, 4000)
		for i := range txs {
			txs[i] = txAt(height+1, i)
		}
		w.confirm(txs...)
	}
	s.reads = 0
	report, err := Verify(t.Context(), s)
	require.NoError(t, err)
	require.EqualValues(t, 32_000, report.Txs)
	require.Less(t, s.reads, 400)
}
