package nodesim

import (
	"bytes"
	"fmt"
	"log/slog"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

func begin(t *testing.T, plan Plan, wrap func(*node.Config)) *world {
	w := newWorld(plan)
	w.wrap = wrap
	require.NoError(t, w.begin())
	return w
}

func mustEndWell(t *testing.T, w *world) *Report {
	t.Helper()
	r, err := w.end(t.Context())
	require.NoError(t, err)
	require.Equal(t, verdict.Holds, r.Verdict, "%+v", r.Result)
	require.True(t, r.Settled, w.describeNodes())
	return r
}

func (w *world) status(id int) node.Status { return w.members[id].process.node.Status() }

func (w *world) takeDown(id int) {
	w.members[id].absent = true
	w.members[id].process.kill()
}

func (w *world) bringUp(id int) {
	w.members[id].absent = false
	w.members[id].start()
}

// give submits a new transaction to one node.
func (w *world) give(t *testing.T, id int) *node.Ticket {
	tx := (&client{world: w}).newTx(false)
	w.history.Submit(0, id, tx.value)
	ticket, err := w.members[id].process.node.Submit("", tx.data)
	require.NoError(t, err)
	return ticket
}

func isConfirmed(ticket *node.Ticket) bool {
	_, err := ticket.Wait(ended)
	return err == nil
}

func TestABodyIsFetchedOnce(t *testing.T) {
	r := mustHold(t, Calm(1, traces.Quorum, 5))
	assert.Positive(t, r.Seen["body fetched"])
	assert.Zero(t, r.Seen["body asked for again"])
}

// Node 0 wins every tie and always has work; node 1 loses every tie.
func TestAWrongClockStarvesNobody(t *testing.T) {
	plan := Calm(1, traces.Quorum, 3)
	plan.Clients = 0
	w := begin(t, plan, nil)
	w.members[0].clockError, w.members[1].clockError = -time.Hour, time.Hour
	const allowed = 30 // cycles
	var tickets []*node.Ticket
	for i := range 200 {
		w.give(t, 0)
		tickets = append(tickets, w.give(t, 1))
		w.pass(1)
		require.True(t, i < allowed || isConfirmed(tickets[i-allowed]), "the transaction of cycle %d", i-allowed)
	}
	assert.Positive(t, w.status(1).Counters.TxsOffered)
	mustEndWell(t, w)
}

func TestANodeProposesWithoutWaiting(t *testing.T) {
	plan := Calm(1, traces.Quorum, 3)
	plan.Clients = 0
	w := begin(t, plan, nil)
	w.takeDown(1)
	w.takeDown(2)
	for range 5 {
		w.give(t, 0)
		w.pass(2)
	}
	assert.Len(t, w.status(0).Pending, 5)
	assert.Zero(t, w.status(0).Height)
	mustEndWell(t, w)
}

func TestAWaitingTransactionOutlivesItsNode(t *testing.T) {
	plan := Calm(1, traces.Quorum, 5)
	plan.Clients = 0
	w := begin(t, plan, nil)
	for id := 2; id < 5; id++ {
		w.takeDown(id)
	}
	for len(w.status(0).Pending) < traces.MaxPending {
		w.give(t, 0)
		w.pass(1)
	}
	last := w.give(t, 0) // It fits in no block.
	w.pass(50)
	w.takeDown(0)
	w.bringUp(2)
	w.bringUp(3)
	w.pass(50)
	receipt, err := w.members[3].process.node.Lookup(last.ID)
	require.NoError(t, err)
	assert.Positive(t, receipt.Height)
}

func TestAMajorityLostAndRestored(t *testing.T) {
	var log bytes.Buffer
	w := begin(t, Calm(1, traces.Quorum, 3), func(cfg *node.Config) { cfg.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
	w.pass(30)
	w.takeDown(1)
	w.takeDown(2)
	w.pass(10)
	height := w.status(0).Height
	w.give(t, 0)
	w.pass(250)
	assert.Equal(t, height, w.status(0).Height)
	assert.True(t, w.status(0).Stalled)
	assert.Regexp(t, "reaches 1 of 3 members|leaves no quorum", log.String())
	mustEndWell(t, w)
	assert.Contains(t, log.String(), "no longer stalled")
}

func TestRepairedRunsFromOneBootstrapPeer(t *testing.T) {
	for _, members := range []int{1, 3, 7} {
		t.Run(fmt.Sprint(members), func(t *testing.T) {
			w := begin(t, Calm(1, traces.Repaired, members), nil)
			w.pass(100)
			for id := range members {
				assert.InEpsilon(t, members, w.status(id).SizeEstimate, 0.01)
			}
			assert.Positive(t, mustEndWell(t, w).Height)
		})
	}
}

func TestRepairedNeverBringsBackMassAndReportsTheStall(t *testing.T) {
	var log bytes.Buffer
	plan := Calm(1, traces.Repaired, 3)
	plan.Clients = 0
	w := begin(t, plan, func(cfg *node.Config) { cfg.Logger = slog.New(slog.NewTextHandler(&log, nil)) })
	assert.Contains(t, log.String(), "assume that no message is lost")
	w.pass(20)
	for id := range w.members {
		w.members[id].process.kill()
	}
	w.pass(70)
	ticket := w.give(t, 0)
	w.pass(250)
	assert.False(t, isConfirmed(ticket))
	assert.Zero(t, w.status(0).SizeEstimate)
	assert.True(t, w.status(0).Stalled)
	assert.Contains(t, log.String(), "cannot make up lost mass")
}

type unconnected struct{ node.Transport }

func (unconnected) Ready(traces.NodeID) bool { return false }

func TestRepairedKeepsItsMassUntilItIsConnected(t *testing.T) {
	w := begin(t, Calm(1, traces.Repaired, 3), func(cfg *node.Config) { cfg.Transport = unconnected{} })
	w.pass(50)
	assert.Zero(t, w.status(0).Counters.Sent)
	assert.Zero(t, w.status(0).Height, "alone, the seed estimates a cluster of one")
}

// catchUp leaves one node behind by so many blocks, and brings it back under load.
func catchUp(t *testing.T, behind uint64) {
	plan := Calm(1, traces.Quorum, 3)
	plan.Clients, plan.Limits.IndexTxs, plan.Limits.CacheBytes = 1, 1000, 10_000
	w := begin(t, plan, nil)
	w.takeDown(2)
	for w.status(0).Height < behind {
		w.give(t, 0)
		w.pass(1)
	}
	w.bringUp(2)
	cycles := uint64(0)
	for ; w.status(2).Height+10 < w.status(0).Height; cycles++ {
		w.give(t, 0)
		w.pass(1)
		require.Less(t, cycles, 20+behind/20, w.describeNodes())
		require.LessOrEqual(t, w.status(2).Held, 20)
	}
	t.Logf("%d blocks in %d cycles", behind, cycles)
	caughtUp := w.status(2)
	assert.LessOrEqual(t, caughtUp.Counters.BodiesFetched, caughtUp.Height+20)

	r := mustEndWell(t, w)
	bodies, err := w.members[2].disk.Keys(store.Bodies, nil)
	require.NoError(t, err)
	assert.Len(t, bodies, int(r.Height), "no body of a discarded block is left")
}

func TestCatchUp(t *testing.T) { catchUp(t, 300) }

// Drawn plans keep to small transactions, which never make an offer that is a block as it stands.
func TestBulkyOffersUnderFaults(t *testing.T) {
	for seed := range uint64(3) {
		plan := Calm(seed, traces.Quorum, 3)
		plan.Clients, plan.MaxTxBytes, plan.Rules.FreshPull = 6, node.MaxTxBytes-64, true
		plan.Loss, plan.Duplication, plan.Lag, plan.Upsets = 0.05, 0.1, 0.05, 0.02
		w := begin(t, plan, nil)
		w.pass(40)
		require.NotZero(t, mustEndWell(t, w).Seen["transaction offered"])
	}
}
