package ledger

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

func (w writer) finish(out *core.Output) {
	var state traces.State
	w.Apply(out.Effects, func(*traces.Block, *tx.Body) {})
	w.core.Durable(&state)
	w.SaveState(&state)
	w.commit()
}

func (w writer) change(r tx.Request) {
	var out core.Output
	r.Since = w.ChangedAt()
	body := tx.NewBody([]tx.Tx{{ID: tx.ID{1, byte(w.Head().Height)}, Data: r.Data()}})
	w.Keep(w.Head().Height+1, body)
	w.core.ProposeChange(7, body.Hash, r.Change(), &out)
	w.finish(&out)
}

func versionIn(t *testing.T, s store.Store) string {
	version, err := s.Get(store.Meta, []byte(versionKey))
	require.NoError(t, err)
	return string(version)
}

func TestMembersSurviveARestart(t *testing.T) {
	s := newStore(t)
	w := open(t, s, 100)
	w.grow(1)
	assert.Equal(t, "1", versionIn(t, s))
	contact := tx.Contact{Key: []byte{7}, Address: "b:1", Voucher: []byte{8}}
	w.change(tx.Request{Kind: traces.Add, Node: 1, Contact: contact})
	w.change(tx.Request{Kind: traces.Add, Node: 2})
	w.change(tx.Request{Kind: traces.Remove, Node: 1})
	assert.Equal(t, "2", versionIn(t, s))

	w = open(t, s, 100)
	assert.Equal(t, &traces.Roster{Next: 3, Learners: []traces.NodeID{2}, Removed: []traces.NodeID{1}}, w.core.Roster())
	assert.Equal(t, []Member{{Node: 1, Added: 2, Removed: 4, Contact: contact}, {Node: 2, Added: 3}}, w.Members())
	report, err := Verify(t.Context(), s)
	require.NoError(t, err)
	assert.EqualValues(t, 2, report.Txs, "a request is no client's transaction")

	s.Commit([]store.Write{metaWrite(memberKey(2), Member{Node: 2, Added: 1})}, func(error) {})
	_, err = Verify(t.Context(), s)
	assert.ErrorContains(t, err, "do not match the changes in its chain")
	s.Commit([]store.Write{{Table: store.Meta, Key: []byte(memberKey(2))}}, func(error) {})
	_, _, err = Open(s, alone, Options{})
	assert.ErrorIs(t, err, store.ErrDamaged)
}

func TestAStoreIsOfVersion2WhileItAbstains(t *testing.T) {
	var out core.Output
	s, body := newStore(t), tx.NewBody([]tx.Tx{txAt(1, 0)})
	w := open(t, s, 100)
	w.core.Abstain(body.Hash, &out)
	w.finish(&out)
	assert.Equal(t, "2", versionIn(t, s))

	w = open(t, s, 100)
	require.Equal(t, body.Hash, w.core.Marker())
	w.Keep(1, body)
	w.core.Regroup(7, body.Hash, &out)
	w.finish(&out)
	assert.Equal(t, "1", versionIn(t, s))
	assert.Zero(t, open(t, s, 100).core.Marker())

	w.core.Abstain(traces.Hash{1}, &out)
	w.finish(&out)
	s.Commit([]store.Write{{Table: store.Meta, Key: []byte(markerKey)}}, func(error) {})
	_, _, err := Open(s, alone, Options{})
	assert.ErrorIs(t, err, store.ErrDamaged, "a lost marker must not end the abstaining")
}

// sampleStore reads a file with a line for each record: its table, key and value.
func sampleStore(t *testing.T, path string) store.Store {
	text, err := os.ReadFile(path)
	require.NoError(t, err)
	s := store.NewMemory()
	for line := range strings.Lines(string(text)) {
		var w store.Write
		_, err := fmt.Sscanf(line, "%d %x %x", &w.Table, &w.Key, &w.Value)
		require.NoError(t, err)
		put(s, w.Table, w.Key, w.Value)
	}
	return s
}

// The sample has three changes and a marker.
func TestAStoreOfVersion2Opens(t *testing.T) {
	s := sampleStore(t, "testdata/v2.hex")
	report, err := Verify(t.Context(), s)
	require.NoError(t, err)
	assert.EqualValues(t, 4, report.Height)
	w := open(t, s, 100)
	assert.Equal(t, &traces.Roster{Next: 3, Learners: []traces.NodeID{2}, Removed: []traces.NodeID{1}}, w.core.Roster())
	assert.Equal(t, tx.Contact{Key: []byte{7}, Address: "b:1", Voucher: []byte{8}}, w.Member(1).Contact)
	assert.Equal(t, traces.Hash{9}, w.core.Marker())
}
