package ledger

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
)

func TestAFullBlockIsReadBackThroughTheIndex(t *testing.T) {
	s := newStore(t)
	w := open(t, s, 1)
	txs := make([]tx.Tx, tx.MaxBodyTxs)
	for i := range txs {
		txs[i] = txAt(1, i)
	}
	w.confirm(txs...)
	w.grow(1)
	w = open(t, s, 1)
	require.EqualValues(t, 2, w.index.indexed, "nothing is left in memory")
	for i, each := range txs {
		require.Equal(t, Place{1, i}, w.Find(each.ID, 0))
	}
	last := txs[len(txs)-1]
	require.Equal(t, last.Data, w.TxAt(last.ID, w.Find(last.ID, 0)))
	require.Equal(t, Place{2, 0}, w.Find(txAt(2, 0).ID, 1), "known to be absent only below its block")
	_, err := Verify(t.Context(), s)
	require.NoError(t, err)
}

func TestPlacesThatOnlyLongRunsReach(t *testing.T) {
	s, id := newStore(t), tx.KeyedID("k")
	for bits := range 50 {
		for _, place := range []Place{{1 << bits, 0}, {1<<(bits+1) - 1, tx.MaxBodyTxs - 1}} {
			put(s, store.Index, id[:], single(place))
			got, err := readPlace(s, id)
			require.NoError(t, err)
			require.Equal(t, place, got)
			require.Equal(t, place, segment{}.with(placed{id, pack(place)}).at(0).place.unpack())

			ref := wire.BodyRef{Height: place.Height}
			parsed, err := parseBodyKey(bodyKey(ref))
			require.NoError(t, err)
			require.Equal(t, ref, parsed)
			require.Negative(t, bytes.Compare(heightKey(place.Height-1), bodyKey(ref)), "keys sort by height")
		}
	}
}

func TestVerifyReadsBodiesThatNoSlotHolds(t *testing.T) {
	s := newStore(t)
	w := open(t, s, 1)
	spare := tx.NewBody([]tx.Tx{txAt(1, 0)})
	w.Keep(1, spare)
	w.commit()
	put(s, store.Bodies, bodyKey(wire.BodyRef{Height: 1, Payload: spare.Hash}), []byte("damaged"))
	_, err := Verify(t.Context(), s)
	require.ErrorIs(t, err, store.ErrDamaged)
}
