package ledger

import (
	"bytes"
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

var alone = Identity{Cluster: traces.Hash{1}, Members: 1, Rules: traces.Preset(traces.Quorum)}

// countingStore counts reads.
type countingStore struct {
	store.Store
	reads int
}

func (s *countingStore) Get(table store.Table, key []byte) ([]byte, error) {
	s.reads++
	return s.Store.Get(table, key)
}

func (s *countingStore) Keys(table store.Table, from []byte) ([][]byte, error) {
	keys, err := s.Store.Keys(table, from)
	s.reads += len(keys)
	return keys, err
}

// writer builds the chain of a cluster of one, in which a proposal is confirmed at once.
type writer struct {
	*Ledger
	core *core.Core
}

func newStore(t *testing.T) store.Store {
	s := store.NewMemory()
	require.NoError(t, Init(s, alone))
	return s
}

func open(t *testing.T, s store.Store, indexTxs int) writer {
	l, recovered, err := Open(s, alone, Options{CacheBytes: 1000, IndexTxs: indexTxs})
	require.NoError(t, err)
	return writer{l, recovered.Core}
}

func txAt(height uint64, index int) tx.Tx {
	name := fmt.Sprintf("tx %d.%d", height, index)
	return tx.Tx{ID: tx.KeyedID(name), Data: []byte(name)}
}

func (w writer) confirm(txs ...tx.Tx) {
	var out core.Output
	body := tx.NewBody(txs)
	w.Keep(w.Head().Height+1, body)
	w.core.Propose(7, body.Hash, &out)
	w.finish(&out)
}

func (w writer) commit() { w.store.Commit(w.Batch(), func(error) { w.Written() }) }

func (w writer) grow(blocks int) {
	for range blocks {
		height := w.Head().Height + 1
		w.confirm(txAt(height, 0), txAt(height, 1))
	}
}

func TestEveryTransactionIsFoundThroughRestarts(t *testing.T) {
	for _, indexTxs := range []int{1, 50, 300} {
		s := newStore(t)
		for range 30 {
			w := open(t, s, indexTxs)
			w.grow(7)
			for height := uint64(1); height <= w.Head().Height; height++ {
				require.Equal(t, Place{height, 1}, w.Find(txAt(height, 1).ID, 0))
			}
			require.Zero(t, w.Find(tx.KeyedID("never"), 0))
			require.NoError(t, w.Err())
		}
	}
}

func TestStartAndMemoryDoNotGrowWithTheLedger(t *testing.T) {
	const indexTxs = 400
	const mostBlocks = 3 * indexTxs / (2 + blockWeight)
	for _, restartEvery := range []int{1000, 1} {
		s := &countingStore{Store: newStore(t)}
		for blocks := 0; blocks < 400; blocks += restartEvery {
			s.reads = 0
			w := open(t, s, indexTxs)
			require.LessOrEqual(t, s.reads, 2*mostBlocks)
			w.grow(restartEvery)
			require.LessOrEqual(t, len(w.index.recent.list), mostBlocks)
			require.LessOrEqual(t, len(w.headers), recentHeaders+1)
			require.LessOrEqual(t, w.cache.bytes, w.cache.limit)
		}
		s.reads = 0
		open(t, s, indexTxs)
		assert.LessOrEqual(t, s.reads, 2*mostBlocks)
	}
}

func TestBodiesOfLosersAreDeleted(t *testing.T) {
	s := newStore(t)
	w := open(t, s, 100)
	stored := func() int {
		keys, _ := s.Keys(store.Bodies, nil)
		return len(keys)
	}
	needed := tx.NewBody([]tx.Tx{txAt(9, 9)})
	for height := uint64(1); height <= 3; height++ {
		w.Keep(height, needed)
		w.Keep(height, tx.NewBody([]tx.Tx{txAt(height, 5)}))
	}
	w.commit()
	w = open(t, s, 100)
	require.Equal(t, 6, w.PendingBodies())

	w.grow(1)
	assert.Equal(t, 1+4, stored())
	w.Prune(map[wire.BodyRef]bool{{Height: 3, Payload: needed.Hash}: true})
	w.commit()
	assert.Equal(t, 1+1, stored())
	assert.Equal(t, needed, w.Body(wire.BodyRef{Height: 3, Payload: needed.Hash}))
}

func TestOpenRefusesAnotherMembersStore(t *testing.T) {
	three := alone
	three.Members = 3
	s := store.NewMemory()
	_, _, err := Open(s, three, Options{})
	require.ErrorContains(t, err, "never initialised")
	require.NoError(t, Init(s, three))
	require.ErrorContains(t, Init(s, three), "not empty")

	for cause, change := range map[string]func(*Identity){
		"belongs to node 0, not node 2":             func(id *Identity) { id.Self = 2 },
		"cluster 010000000000, not 020000000000":    func(id *Identity) { id.Cluster[0] = 2 },
		"has 3 members, not 5":                      func(id *Identity) { id.Members = 5 },
		"rules are quorum, not repaired":            func(id *Identity) { id.Rules = traces.Preset(traces.Repaired) },
		"quorum, not quorum (agreement-quorum 0.6)": func(id *Identity) { id.Rules.AgreementQuorum = traces.One / 10 * 6 },
	} {
		other := three
		change(&other)
		_, _, err := Open(s, other, Options{})
		assert.ErrorIs(t, err, ErrForeign)
		assert.ErrorContains(t, err, cause)
	}

	put(s, store.Meta, []byte(versionKey), []byte("3"))
	_, _, err = Open(s, three, Options{})
	assert.ErrorContains(t, err, `store version "3" is not supported`)
}

func put(s store.Store, table store.Table, key, value []byte) {
	s.Commit([]store.Write{{Table: table, Key: key, Value: value}}, func(error) {})
}

// Whichever record is changed or lost, Verify says so, and names the block that it belongs to.
func TestVerifyFindsDamageToEveryRecord(t *testing.T) {
	const anyBlock = math.MaxUint64 // A part of the index serves many.
	s := newStore(t)
	w := open(t, s, 1)
	w.SaveAccepted(txAt(99, 0))
	w.grow(4)
	report, err := Verify(t.Context(), s)
	require.NoError(t, err)
	require.Equal(t, Report{Identity: alone, Height: 4, Head: w.Head().Hash, Txs: 8, Accepted: 1}, report)

	for _, table := range []store.Table{store.Meta, store.Headers, store.Bodies, store.Index, store.Accepted} {
		keys, _ := s.Keys(table, nil)
		require.NotEmpty(t, keys)
		for _, key := range slices.DeleteFunc(keys, func(key []byte) bool { return string(key) == versionKey }) {
			var height uint64
			switch table {
			case store.Headers, store.Bodies:
				height = uint64(key[heightBytes-1])
			case store.Index:
				height = anyBlock
			}
			value, _ := s.Get(table, key)
			var changed [][]byte
			for i := range value {
				changed = append(changed, bytes.Clone(value))
				changed[i][i] ^= 1
			}
			// Nothing else says that a promise was there, and without the height of the runs a start only gathers more.
			if table != store.Accepted && string(key) != runsKey {
				changed = append(changed, nil)
			}
			for _, wrong := range changed {
				put(s, table, key, wrong)
				_, err := Verify(t.Context(), s)
				var damage *DamageError
				require.ErrorAs(t, err, &damage, "table %d, key %x, value %x", table, key, wrong)
				require.True(t, height == damage.Height || height == anyBlock && damage.Height > 0, "%v", err)
			}
			put(s, table, key, value)
		}
	}
}

func TestVerifyFindsABrokenLinkAndARepeat(t *testing.T) {
	s := newStore(t)
	w := open(t, s, 1000)
	w.grow(3)
	w.confirm(txAt(2, 1))
	_, err := Verify(t.Context(), s)
	assert.EqualError(t, err, "block 4 is damaged: its transaction 0 is also recorded as transaction 1 of block 2")

	b := w.At(2)
	put(s, store.Headers, heightKey(2), encodeHeader(core.NewBlock(2, b.Proposer, b.Time+1, b.Parent, b.Payload)))
	report, err := Verify(t.Context(), s)
	assert.EqualError(t, err, "block 3 is damaged: its parent is not block 2")
	assert.EqualValues(t, 2, report.Height)
}
