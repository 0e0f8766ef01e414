package node_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// loser returns a paced node whose block with one transaction has just lost to node 1's, and a way to pass cycles
// in which every push is answered. That returns the offers, unanswered.
func loser(t *testing.T) (r *rig, cycles func(int) []call) {
	r = newRig(t, node.Config{Identity: identity(5)})
	r.submit("lost", "lost")
	r.cycle()
	push, bodies := proposal(0, "winner")
	r.request(1, push)
	r.fetches()[0].done(encode(t, bodies), nil)
	return r, func(count int) []call { return only[*wire.Offer](r.cycles(count)) }
}

func ack(t *testing.T, offers []call) {
	for _, c := range offers {
		c.done(encode(t, &wire.Ack{}), nil)
	}
}

func TestALoserHandsOverOnceAndThenProposesAfterAll(t *testing.T) {
	const limit = 12 + 2
	r, cycles := loser(t)
	offers := cycles(1)
	require.Equal(t, []traces.NodeID{1}, targets(offers))
	assert.Equal(t, []tx.Tx{{ID: tx.KeyedID("lost"), Data: []byte("lost")}}, offered(t, offers[0]))
	ack(t, offers)
	assert.Empty(t, cycles(limit))
	assert.EqualValues(t, 1, r.Status().Counters.Proposed)
	cycles(1)
	assert.EqualValues(t, 2, r.Status().Counters.Proposed)
}

func TestAFailedOfferIsMadeAgain(t *testing.T) {
	r, cycles := loser(t)
	first := cycles(1)
	r.submit("", "later")
	assert.Empty(t, cycles(2), "one offer at a time")
	first[0].done(nil, errors.New("no room"))
	assert.Len(t, offered(t, cycles(1)[0]), 2)
}

func TestOnlySoMuchIsHandedOverAtOnce(t *testing.T) {
	r, cycles := loser(t)
	for range 8 {
		r.submit("", strings.Repeat("x", node.MaxTxBytes))
	}
	for range 10 {
		ack(t, cycles(1))
	}
	assert.EqualValues(t, 1+3, r.Status().Counters.TxsOffered)
}

func TestABarrierIsSharedOnlyUntilItIsOffered(t *testing.T) {
	r, cycles := loser(t)
	first, _ := r.SubmitBarrier()
	again, _ := r.SubmitBarrier()
	assert.Same(t, first, again)
	assert.Equal(t, first.ID, offered(t, cycles(1)[0])[1].ID)
	later, _ := r.SubmitBarrier()
	assert.NotEqual(t, first.ID, later.ID, "the winner may have confirmed the first, and more above it")
}

func TestABarrierThatLeavesAtOnceIsNotShared(t *testing.T) {
	r := startRig(t, freshPull(5))
	first, _ := r.SubmitBarrier()
	second, _ := r.SubmitBarrier()
	third, _ := r.SubmitBarrier()
	assert.NotEqual(t, first.ID, second.ID)
	assert.Same(t, second, third, "it waits for the next block")
}

func TestWhatWaitsIsSpreadAtDoublingIntervals(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(3), Limits: node.Limits{BlockTxs: 1}})
	for range traces.MaxPending {
		r.submit("", "fills the chain")
		r.cycles(1)
	}
	first, _ := r.SubmitBarrier()
	var at []int
	for cycle := 1; cycle <= 120; cycle++ {
		if offers := only[*wire.Offer](r.cycles(1)); len(offers) > 0 {
			ack(t, offers)
			at = append(at, cycle)
		}
	}
	assert.Equal(t, []int{17, 49, 113}, at, "16, 32 and 64 cycles, and the pool is walked every fourth")
	later, _ := r.SubmitBarrier()
	assert.NotEqual(t, first.ID, later.ID)
}

func TestAnOfferAddsOnlyWhatIsNew(t *testing.T) {
	m := newMesh(t, node.Config{Identity: identity(3), Limits: node.Limits{IndexTxs: 1}})
	r := m.nodes[0]
	for _, key := range []string{"indexed", "recent"} {
		r.submit(key, key)
		m.settle()
	}
	r.submit("pending", "pending")
	var txs []tx.Tx
	for _, key := range []string{"indexed", "recent", "pending", "new", "new"} {
		txs = append(txs, tx.Tx{ID: tx.KeyedID(key), Data: []byte(key)})
	}
	require.NoError(t, r.request(1, &wire.Offer{Body: tx.NewBody(txs).Bytes}).err)
	assert.Equal(t, 2, r.Status().PoolTxs)
	m.settle()
	assert.EqualValues(t, 4, r.Status().Counters.TxsConfirmed)
}

// led returns a cluster in which node 0 proposes, and all know it.
func led(t *testing.T) *mesh {
	m := newMesh(t, freshPull(5))
	m.confirm(0, "first")
	m.cycles(8)
	return m
}

func proposed(m *mesh) (blocks []uint64) {
	for _, r := range m.nodes {
		blocks = append(blocks, r.Status().Counters.Proposed)
	}
	return blocks
}

func TestBusyNodesLeaveTheProposingToOne(t *testing.T) {
	m := led(t)
	var tickets []*node.Ticket
	for range 10 {
		for _, r := range m.nodes {
			tickets = append(tickets, r.submit("", "hello"))
		}
		m.round()
	}
	m.settle()
	for _, ticket := range tickets {
		require.True(t, isConfirmed(ticket), "the winner tells each node of its own")
	}
	assert.Equal(t, []uint64{0, 0, 0, 0}, proposed(m)[1:])
}

func TestRivalsSettleOnOneProposer(t *testing.T) {
	m := newMesh(t, freshPull(5))
	for _, r := range m.nodes {
		r.submit("", "at the same moment")
	}
	m.cycles(8)
	before := proposed(m)
	for i := range m.nodes {
		m.confirm(i, "later")
	}
	assert.Equal(t, before[1:], proposed(m)[1:])
	assert.EqualValues(t, 10, m.nodes[4].Status().Counters.TxsConfirmed)
}

func TestALoneWriterEndsTheDetourWithoutAFork(t *testing.T) {
	m := led(t)
	for i := range 16 {
		m.confirm(3, fmt.Sprint(i))
	}
	assert.Equal(t, []uint64{17, 0, 0, 0, 0}, proposed(m))
	m.confirm(3, "its own")
	assert.Equal(t, []uint64{17, 0, 0, 1, 0}, proposed(m))

	m = led(t)
	m.cycles(50)
	m.confirm(3, "soon after the rival")
	m.cycles(15)
	m.confirm(3, "long after")
	assert.Equal(t, []uint64{2, 0, 0, 1, 0}, proposed(m))
}

func TestADeadWinnerCostsAFewCycles(t *testing.T) {
	for took, cycles := range map[bool]int{false: 2, true: 4} {
		m := led(t)
		ticket := m.nodes[3].submit("", "hello")
		if took {
			m.round()
		}
		m.down[0] = true
		m.cycles(cycles - 1)
		require.False(t, isConfirmed(ticket))
		m.cycles(1)
		require.True(t, isConfirmed(ticket), "the winner took the offer: %v", took)
	}
}

func TestAcceptedTransactionsOutliveASmallerPool(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(1), Limits: node.Limits{PoolTxs: 5}})
	for i := range 5 {
		require.NoError(t, r.submit(fmt.Sprint(i), "promised").Accept(poll))
	}
	for _, limits := range []node.Limits{{PoolTxs: 5}, {PoolBytes: 10}, {PoolTxs: 2}} {
		r = newRig(t, node.Config{Identity: identity(1), Store: r.Store, Limits: limits})
		assert.Equal(t, 5, r.Status().PoolTxs)
		_, err := r.Submit("", []byte("new"))
		assert.ErrorIs(t, err, node.ErrPoolFull)
	}
	r.cycle()
	assert.EqualValues(t, 5, r.Status().Counters.TxsConfirmed)
	r.confirm("", "there is room again")
}

func TestEachTransactionOfABatchHasItsOwnResult(t *testing.T) {
	r := startRig(t, node.Config{Identity: identity(1), Limits: node.Limits{PoolTxs: 2, PoolBytes: 10}})
	results, err := r.SubmitBatch([]node.Submission{
		{"k", []byte("a")}, {"k", []byte("a")}, {"k", []byte("b")}, {"", make([]byte, 11)}, {"", nil}, {"", nil},
	})
	require.NoError(t, err)
	for i, want := range []error{nil, nil, node.ErrKeyReused, node.ErrTooLarge, nil, node.ErrPoolFull} {
		if assert.ErrorIs(t, results[i].Err, want); want == nil {
			receipt, err := results[i].Ticket.Wait(poll)
			require.NoError(t, err)
			assert.Equal(t, node.Receipt{ID: receipt.ID, Height: 1, Index: i / 4}, receipt)
		}
	}
	r.Stop()
	_, err = r.SubmitBatch(nil)
	assert.ErrorIs(t, err, node.ErrStopped)
}

func TestABulkyOfferBecomesABlockAndIsNotSentBack(t *testing.T) {
	const half, head = 512 << 10, 20
	for size, bulky := range map[int]bool{half - head: true, half - head - 1: false} {
		m := led(t)
		results, err := m.nodes[3].SubmitBatch([]node.Submission{{Data: make([]byte, size)}, {Data: make([]byte, size)}})
		require.NoError(t, err)
		m.nodes[0].submit("", "starts a round")
		beside := m.nodes[0].submit("", "waits for the next block, and would fit beside the offer")
		for _, c := range m.nodes[3].take() {
			m.nodes[c.to].Handle(3, encode(t, c.frame), c.done)
		}
		m.cycles(2)
		offered, err := results[1].Ticket.Wait(poll)
		require.NoError(t, err)
		other, err := beside.Wait(poll)
		require.NoError(t, err)
		assert.Equal(t, bulky, offered.Height != other.Height)
		assert.Equal(t, bulky, m.nodes[3].Status().Counters.BytesFetched < half)
	}
}

func TestABulkyOfferRepeatsNothing(t *testing.T) {
	m := led(t)
	r, bulky := m.nodes[0], tx.Tx{ID: tx.KeyedID("bulky"), Data: make([]byte, node.MaxTxBytes)}
	r.submit("known", "known")
	m.settle()
	offer := &wire.Offer{Body: tx.NewBody([]tx.Tx{{ID: tx.KeyedID("known"), Data: []byte("known")}, bulky}).Bytes}
	require.NoError(t, r.request(1, offer).err)
	m.settle()
	assert.EqualValues(t, 3, r.Status().Counters.TxsConfirmed)

	// Here a rival block confirms a part of the offer after it was taken.
	late := []tx.Tx{{ID: tx.KeyedID("twice"), Data: []byte("twice")}, {ID: tx.KeyedID("once"), Data: bulky.Data}}
	m = newMesh(t, freshPull(5))
	m.nodes[0].submit("twice", "twice")
	require.NoError(t, m.nodes[4].request(1, &wire.Offer{Body: tx.NewBody(late).Bytes}).err)
	m.cycles(40)
	assert.EqualValues(t, 1, m.nodes[4].Status().Counters.ForksLost)
	assert.EqualValues(t, 2, m.nodes[4].Status().Counters.TxsConfirmed)
}
