package ledger

import (
	"errors"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/doubt"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

var errUnreadable = errors.New("unreadable")

// failingStore cannot read one table. It returns the data too, which must not be believed.
type failingStore struct {
	store.Store
	table store.Table
}

func (s failingStore) Get(table store.Table, key []byte) ([]byte, error) {
	data, err := s.Store.Get(table, key)
	if table == s.table {
		err = errUnreadable
	}
	return data, err
}

func openAs(t *testing.T, id Identity, s store.Store) writer {
	if s == nil {
		s = store.NewMemory()
		require.NoError(t, Init(s, id))
	}
	l, recovered, err := Open(s, id, Options{IndexTxs: 100})
	require.NoError(t, err)
	return writer{l, recovered.Core}
}

// block keeps the body of a new block.
func (w writer) block(parent *traces.Block, time uint64, change traces.Change) *traces.Block {
	body := tx.NewBody([]tx.Tx{txAt(time, 0)})
	w.Keep(parent.Height+1, body)
	return core.NewChangeBlock(parent.Height+1, 0, time, parent.Hash, body.Hash, change)
}

func (w writer) decide(blocks ...*traces.Block) {
	for _, b := range blocks {
		w.Apply([]traces.Effect{{Kind: traces.Decided, Block: b}}, func(*traces.Block, *tx.Body) {})
	}
}

func TestTheCacheHoldsBodiesUpToItsLimit(t *testing.T) {
	w := open(t, newStore(t), 100)
	bodies := []*tx.Body{tx.NewBody([]tx.Tx{txAt(1, 0)}), tx.NewBody([]tx.Tx{txAt(1, 1)}), tx.NewBody([]tx.Tx{txAt(1, 2)})}
	w.cache.limit = 2 * (len(bodies[0].Bytes) + cacheOverhead)
	for _, body := range bodies {
		w.Cache(body)
		w.Cache(body)
	}
	for i, body := range bodies {
		b := &traces.Block{Height: 1, Payload: body.Hash}
		w.KeepIfCached(b)
		require.Equal(t, i == 0, w.Lacks(b))
	}
	require.Equal(t, 2*len(bodies[0].Bytes), w.StagedBytes())
	require.False(t, w.Lacks(core.Genesis()))

	w.Prune(map[wire.BodyRef]bool{{Height: 1, Payload: bodies[1].Hash}: true})
	require.Equal(t, 1, w.PendingBodies())
	w.Prune(nil)
	require.Empty(t, w.pending)
}

func TestOnlyAStoreWithAStateHasRun(t *testing.T) {
	ran := newStore(t)
	open(t, ran, 1).grow(1)
	for _, s := range []store.Store{store.NewMemory(), newStore(t), ran} {
		has, err := HasRun(s)
		require.NoError(t, err)
		require.Equal(t, s == ran, has)
	}
}

func TestNotesAreWrittenAndRemoved(t *testing.T) {
	s := newStore(t)
	before, _ := s.Keys(store.Meta, nil)
	for _, want := range []Notes{{Doubt: doubt.Doubt{Reason: "copied"}, Freeze: wire.Plan{Height: 3}, Fork: Fork{Height: 2}}, {}} {
		require.NoError(t, EditNotes(s, func(n *Notes) error { *n = want; return nil }))
		require.ErrorIs(t, EditNotes(s, func(n *Notes) error { n.Fork.Height++; return errUnreadable }), errUnreadable)
		got, err := ReadNotes(s)
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
	after, _ := s.Keys(store.Meta, nil)
	require.Equal(t, before, after)

	w := open(t, s, 1)
	w.NoteDisplaced(tx.ID{1})
	w.commit()
	require.True(t, w.WasDisplaced(tx.ID{1}) && !w.WasDisplaced(tx.ID{2}))
}

func TestBlocksConfirmedAboveAGapJoinTheChainAfterARestart(t *testing.T) {
	id := Identity{Members: 2, Rules: traces.Preset(traces.Paper)}
	w := openAs(t, id, nil)
	state := traces.State{Tip: core.Genesis(), Pref: core.Genesis()}
	var chain []*traces.Block
	for _, phase := range []traces.Phase{traces.Confirmed, traces.Agreement, traces.Confirmed, traces.Agreement} {
		b := w.block(state.Pref, state.Pref.Height, traces.Change{})
		state.Entries = append(state.Entries, traces.Entry{Block: b, ParentProposer: state.Pref.Proposer, Phase: phase})
		state.Pref, chain = b, append(chain, b)
	}
	w.decide(chain[2], chain[0])
	w.SaveState(&state)
	w.commit()
	report, err := Verify(t.Context(), w.store)
	require.NoError(t, err)
	require.Equal(t, 3, report.Pending)

	w = openAs(t, id, w.store)
	require.Equal(t, map[uint64]*traces.Block{3: chain[2]}, w.ahead)
	w.decide(w.block(core.Genesis(), 0, traces.Change{}))
	require.Equal(t, chain[2], w.Highest())
	w.decide(chain[1])
	require.Equal(t, chain[2], w.Head())
	rival := w.block(chain[1], 9, traces.Change{})
	w.decide(rival)
	require.Equal(t, rival, w.Highest())
	require.Nil(t, w.At(0))
	require.NoError(t, w.Err())
}

func TestVerifyAllowsABrokenLinkAndARepeatWhereTheRulesDo(t *testing.T) {
	w := openAs(t, Identity{Members: 2, Rules: traces.Preset(traces.Paper)}, nil)
	w.decide(w.block(core.Genesis(), 1, traces.Change{}), w.block(&traces.Block{Height: 1}, 1, traces.Change{}))
	w.commit()
	_, err := Verify(t.Context(), w.store)
	require.NoError(t, err)
}

func TestVerifyFindsARepeatOfAnIndexedTransaction(t *testing.T) {
	s := newStore(t)
	for open(t, s, 1).grow(1); open(t, s, 1).index.indexed == 0; {
		open(t, s, 1).grow(1)
	}
	open(t, s, 1000).confirm(txAt(1, 0))
	_, err := Verify(t.Context(), s)
	require.ErrorContains(t, err, "also recorded as transaction 0 of block 1")
}

func TestATransactionMustLieExactlyWhereTheIndexSays(t *testing.T) {
	s := newStore(t)
	open(t, s, 1).grow(3)
	w := open(t, s, 1)
	require.Nil(t, w.TxAt(txAt(1, 0).ID, Place{1, 1}))
	require.ErrorContains(t, w.Err(), "block 1 is damaged")

	for _, value := range [][]byte{append(single(Place{1, 0}), 0), single(Place{0, tx.MaxBodyTxs - 1})} {
		put(s, store.Index, make([]byte, len(tx.ID{})), value)
		_, err := readPlace(s, tx.ID{})
		require.EqualError(t, err, store.ErrDamaged.Error()+": the index entry of transaction "+tx.ID{}.String()+" is unreadable")
	}
}

func TestAFailedReadIsNotTakenForDamageOrForData(t *testing.T) {
	s := newStore(t)
	w := open(t, s, 1)
	w.grow(3)
	_, _, bodyErr := ReadBlock(failingStore{s, store.Bodies}, 1)
	indexAsReleased(t, s)
	_, indexErr := readPlace(failingStore{s, store.Index}, txAt(1, 0).ID)
	w.store, w.headers = failingStore{s, store.Headers}, nil
	_, _, restoreErr := w.restore(&alone)
	require.Equal(t, []error{errUnreadable, errUnreadable, errUnreadable}, []error{bodyErr, indexErr, restoreErr})

	body, err := readBody(s, wire.BodyRef{Height: 9})
	require.True(t, body == nil && err == nil)
}

func TestOpenRefusesAStateThatTheRulesRefuseAndAStrangeKey(t *testing.T) {
	w := open(t, newStore(t), 1)
	w.grow(1)
	w.SaveState(&traces.State{Tip: core.Genesis(), Pref: core.Genesis()})
	w.commit()
	_, _, err := Open(w.store, alone, Options{})
	require.ErrorIs(t, err, core.ErrDamaged)

	s := newStore(t)
	w = open(t, s, 1)
	w.SaveAccepted(tx.Tx{ID: tx.ID{1}})
	w.commit()
	require.Equal(t, 1, len(must(readAccepted(s))), "a transaction may be empty")
	put(s, store.Accepted, []byte("short"), seal([]byte("short"), nil))
	_, err = readAccepted(s)
	require.ErrorIs(t, err, store.ErrDamaged)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestTheIndexIsWrittenAtItsLimit(t *testing.T) {
	const txs = 92 // with its own weight, a block of so many weighs 100, and one more for its bytes
	r := &indexRig{t: t, store: store.NewMemory(), random: rand.New(rand.NewPCG(4, 15))}
	r.reopen(10 * 101)
	for height := 1; height <= 20; height++ {
		r.grow(txs)
		require.Equal(t, height%10 == 0, len(must(r.commit())) > 0)
		require.EqualValues(t, height/10*10, r.indexed)
	}
}

func TestOnlyAChangeWithAnEffectMakesAMember(t *testing.T) {
	m, asked := newMembership(2), tx.Request{Kind: traces.Add, Node: 9, Contact: tx.Contact{Address: "a:1"}}
	for i, c := range []struct {
		change traces.Change
		want   Member
	}{
		{traces.Change{Kind: traces.Add, Node: 2}, Member{Node: 2, Added: 1}}, // not what was asked
		{traces.Change{Kind: traces.Add, Node: 3}, Member{Node: 3, Added: 2}}, // the request is void
		{traces.Change{Kind: traces.Promote, Node: 2}, Member{}},
		{traces.Change{Kind: traces.Add, Node: 2}, Member{}},
		{traces.Change{Kind: traces.Remove, Node: 9}, Member{}},
	} {
		got, _ := m.follow(&traces.Block{Height: uint64(i) + 1, Change: c.change}, tx.NewBody([]tx.Tx{{ID: tx.ID{1}, Data: asked.Data()}}))
		require.Equal(t, c.want, got)
		require.True(t, m.changed)
	}
	for id := range traces.NodeID(20) {
		m.members[id] = Member{Node: id}
	}
	for i, member := range (&Ledger{membership: m}).Members() {
		require.EqualValues(t, i, member.Node)
	}
}

func TestEachRecordOfMembersIsHeldToTheChain(t *testing.T) {
	w := open(t, newStore(t), 100)
	w.change(tx.Request{Kind: traces.Add, Node: 1})
	w.change(tx.Request{Kind: traces.Remove, Node: 1})
	for i, spoil := range []func(*membership){
		func(*membership) {},
		func(m *membership) { m.changedAt++ },
		func(m *membership) { m.roster.Next++ },
		func(m *membership) { m.roster.Learners = []traces.NodeID{0} },
		func(m *membership) { m.roster.Removed = nil },
		func(m *membership) { m.members[1] = Member{Added: 1} },
		func(m *membership) { m.members[1] = Member{Added: 1, Removed: 2, Contact: tx.Contact{Key: []byte{1}}} },
	} {
		want := must(readMembership(w.store, 1))
		spoil(&want)
		require.Equal(t, i > 0, checkMembership(w.store, 1, &want) != nil, i)
	}
	w.store.Commit([]store.Write{metaWrite(memberKey(1), Member{Node: 1, Added: 1})}, func(error) {})
	_, err := readMembership(w.store, 1)
	require.ErrorIs(t, err, store.ErrDamaged)
}

func TestAJoinerOrAHeldChangeNeedsVersion2(t *testing.T) {
	joiner := alone
	joiner.Self = 1
	require.Equal(t, "2", openAs(t, joiner, nil).versionFor(&traces.State{}))

	w := open(t, newStore(t), 1)
	plain, change := traces.Slot{Block: core.Genesis()}, traces.Slot{Block: w.block(core.Genesis(), 0, traces.Change{Kind: traces.Add})}
	require.Equal(t, "1", w.versionFor(&traces.State{Slots: []traces.Slot{plain}}))
	require.Equal(t, "2", w.versionFor(&traces.State{Slots: []traces.Slot{change, plain}}))
}
