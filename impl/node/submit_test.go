package node_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

func TestOnlyAKeyMakesTwoSubmissionsOne(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(1)})
	assert.NotEqual(t, r.submit("", "same").ID, r.submit("", "same").ID)
	assert.Equal(t, r.submit("key", "same").ID, r.submit("key", "same").ID)
	_, err := r.Submit("key", []byte("other"))
	assert.ErrorIs(t, err, node.ErrKeyReused)

	first := r.confirm("key", "same")
	assert.Equal(t, node.Receipt{ID: first.ID, Height: 1, Index: 2}, first)

	r = newRig(t, node.Config{Identity: identity(1), Store: r.Store})
	assert.Equal(t, first, r.confirm("key", "same"))
	_, err = r.Submit("key", []byte("other"))
	assert.ErrorIs(t, err, node.ErrKeyReused)
	assert.EqualValues(t, 1, r.Status().Height)
}

func TestAKeyThatAnotherNodeUsedFirst(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(3)})
	ticket := r.submit("theirs", "mine")
	push, bodies := proposal(0, "theirs")
	push.Message.Slots[0].Lock = 1
	r.request(1, push)
	r.fetches()[0].done(encode(t, bodies), nil)

	receipt, err := ticket.Wait(poll)
	assert.ErrorIs(t, err, node.ErrKeyReused)
	assert.EqualValues(t, 1, receipt.Height)
	assert.ErrorIs(t, ticket.Accept(poll), node.ErrKeyReused)
}

func TestLimits(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(1), Limits: node.Limits{PoolTxs: 3, PoolBytes: 2 * node.MaxTxBytes}})
	largest := strings.Repeat("x", node.MaxTxBytes)
	_, err := r.Submit("", []byte(largest+"x"))
	assert.ErrorIs(t, err, node.ErrTooLarge)
	_, err = r.Submit(strings.Repeat("k", node.MaxKeyBytes+1), nil)
	assert.ErrorIs(t, err, node.ErrKeyTooLong)

	r.submit(strings.Repeat("k", node.MaxKeyBytes), largest)
	r.submit("", largest)
	_, err = r.Submit("", []byte("x"))
	assert.ErrorIs(t, err, node.ErrPoolFull, "of bytes")
	r.submit("empty", "")
	_, err = r.Submit("", nil)
	assert.ErrorIs(t, err, node.ErrPoolFull, "of transactions")
	_, err = r.SubmitBarrier()
	assert.ErrorIs(t, err, node.ErrPoolFull)
	r.submit("empty", "") // A retry needs no room.

	r.cycle()
	assert.EqualValues(t, 2, r.confirm("empty", "").Height, "two of the largest do not fit one block")
	for range 4 {
		r.confirm("", largest)
	}
	blocks, err := r.Blocks(0, 100)
	require.NoError(t, err)
	assert.Len(t, blocks, 4, "an answer ends at 4 MiB")
}

func TestNothingIsShownBeforeItIsOnDisk(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(1)})
	r.slowDisk = true
	ticket := r.submit("key", "hello")
	r.cycle()
	retry := r.submit("key", "hello")
	for _, ticket := range []*node.Ticket{ticket, retry} {
		_, err := ticket.Wait(poll)
		assert.ErrorIs(t, err, context.Canceled)
		assert.ErrorIs(t, ticket.Accept(poll), context.Canceled)
	}
	assert.ErrorIs(t, r.WaitHeight(poll, 1), context.Canceled)
	blocks, _ := r.Blocks(1, 1)
	assert.Empty(t, blocks)
	pending, err := r.Lookup(ticket.ID)
	require.NoError(t, err)
	assert.Zero(t, pending.Height)

	r.endCommit(nil)
	assert.NoError(t, r.WaitHeight(poll, 1))
	confirmed, _ := r.Lookup(ticket.ID)
	for _, ticket := range []*node.Ticket{ticket, retry} {
		receipt, err := ticket.Wait(poll)
		assert.NoError(t, err)
		assert.Equal(t, confirmed, receipt)
	}
}

func TestOnlyAnAcceptedTransactionSurvivesACrash(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(1)})
	accepted, volatile := r.submit("", "accepted"), r.submit("", "volatile")
	require.NoError(t, accepted.Accept(poll))

	for range 2 {
		r = newRig(t, node.Config{Identity: identity(1), Store: r.Store})
		r.cycle()
		receipt, err := r.Lookup(accepted.ID)
		require.NoError(t, err)
		assert.EqualValues(t, 1, receipt.Height)
		assert.EqualValues(t, 1, r.Status().Height)
	}
	_, err := r.Lookup(volatile.ID)
	assert.ErrorIs(t, err, node.ErrUnknownTx)
}

func TestBarriersAreSharedAndHidden(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(1)})
	first, _ := r.SubmitBarrier()
	second, _ := r.SubmitBarrier()
	assert.Same(t, first, second)
	assert.Zero(t, r.confirm("", "hello").Index)
	_, err := first.Wait(poll)
	assert.NoError(t, err)

	later, _ := r.SubmitBarrier()
	assert.NotEqual(t, first.ID, later.ID)
	blocks, _ := r.Blocks(1, 10)
	assert.Len(t, blocks[0].Txs, 1)
	_, err = r.Lookup(first.ID)
	assert.ErrorIs(t, err, node.ErrUnknownTx)
}

func TestAFailedWriteStopsTheNode(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(3)})
	r.slowDisk = true
	ticket := r.submit("", "hello")
	r.cycle()
	push, _ := proposal(5000, "later")
	held := r.request(1, push)

	full := errors.New("no space left on device")
	r.endCommit(full)
	assert.ErrorIs(t, r.Close(), full)
	assert.Empty(t, r.calls, "the push would have revealed a vote that is not on disk")
	assert.Error(t, held.err)
	_, err := ticket.Wait(t.Context())
	assert.ErrorIs(t, err, node.ErrStopped)
	assert.ErrorIs(t, err, full)
	_, err = r.Submit("", nil)
	assert.ErrorIs(t, err, node.ErrStopped)
}

func TestStopWaitsForTheCommitUnderWay(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(1)})
	r.slowDisk = true
	ticket := r.submit("", "hello")
	r.cycle()
	r.Stop()
	select {
	case <-r.Done():
		t.Fatal("done during a commit")
	default:
	}
	r.endCommit(nil)
	assert.NoError(t, r.Close())
	_, err := ticket.Wait(t.Context())
	assert.NoError(t, err)
	assert.ErrorIs(t, r.WaitHeight(t.Context(), 2), node.ErrStopped)
}

func TestNewRefuses(t *testing.T) {
	for cause, change := range map[string]func(*node.Config){
		"needs a store":            func(c *node.Config) { c.Store = nil },
		"needs a transport":        func(c *node.Config) { c.Transport = nil },
		"cycle must be at least":   func(c *node.Config) { c.Cycle = 0 },
		"cannot be negative":       func(c *node.Config) { c.Limits.PoolBytes = -1 },
		"at most 8192":             func(c *node.Config) { c.Limits.BlockTxs = node.MaxBlockTxs + 1 },
		"unknown rule set":         func(c *node.Config) { c.Rules = traces.Rules{} },
		"rules are unsafe: paper":  func(c *node.Config) { c.Rules = traces.Preset(traces.Paper) },
		"quorums need not overlap": func(c *node.Config) { c.Rules.AgreementQuorum-- },
		"belongs to node 0":        func(c *node.Config) { c.Self = 1 },
		"never initialised":        func(c *node.Config) { c.Store = store.NewMemory() },
	} {
		cfg := node.Config{Identity: identity(3), Cycle: time.Second, Store: store.NewMemory(), Transport: inProcess{}}
		require.NoError(t, node.InitStore(cfg.Store, cfg.Identity))
		change(&cfg)
		_, err := node.New(cfg)
		assert.ErrorContains(t, err, cause)
	}
}
