package node_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

func TestAConfirmationTakesTwoRoundTripsWithJustAQuorum(t *testing.T) {
	m := newMesh(t, freshPull(5))
	ticket := m.nodes[0].submit("", "hello")
	assert.Equal(t, 2, m.settle())
	assert.True(t, isConfirmed(ticket))
	assert.Equal(t, []traces.NodeID{1, 2, 1, 2}, targets(m.seen))
	assert.EqualValues(t, 1+3, m.nodes[0].Status().Counters.Commits)

	m.cycles(8)
	for _, r := range m.nodes {
		assert.EqualValues(t, 1, r.Status().Height, "gossip tells the others")
	}
}

func TestWithoutFreshPullEachPeerIsAskedTwice(t *testing.T) {
	m := newMesh(t, node.Config{Identity: identity(5)})
	ticket := m.nodes[0].submit("", "hello")
	assert.Equal(t, 4, m.settle())
	assert.True(t, isConfirmed(ticket))
}

func TestAPacedNodeWaitsForItsCycle(t *testing.T) {
	paced, repaired := freshPull(5), node.Config{Identity: identity(5)}
	paced.Paced, repaired.Rules = true, traces.Preset(traces.Repaired)
	for _, cfg := range []node.Config{paced, repaired} {
		r := startRig(t, cfg)
		for range 100 {
			require.Len(t, r.cycles(1), 1, "idle or not")
		}
		r.submit("", "hello")
		assert.Empty(t, r.calls)
		assert.Empty(t, r.Status().Pending)
	}
}

func TestWorkThatComesDuringARoundSharesABlock(t *testing.T) {
	m := newMesh(t, freshPull(5))
	var last *node.Ticket
	for range 100 {
		last = m.nodes[0].submit("", "hello")
	}
	assert.Len(t, m.nodes[0].calls, 2)
	assert.Equal(t, 3, m.settle())
	receipt, err := last.Wait(poll)
	require.NoError(t, err)
	assert.Equal(t, node.Receipt{ID: last.ID, Height: 2, Index: 98}, receipt)
}

func TestAnOverduePeerIsPassedOver(t *testing.T) {
	m := newMesh(t, freshPull(5))
	m.down[1], m.down[2] = true, true
	m.nodes[0].submit("", "hello")
	m.settle()
	m.nodes[0].cycle()
	assert.Len(t, m.nodes[0].calls, 1, "only the cycle's own push, since the replies may still come")
	m.settle()
	m.cycles(1)
	assert.EqualValues(t, 1, m.nodes[0].Status().Height)
	m.confirm(0, "with no more waiting")
}

func TestASlowLinkIsNeitherFloodedNorTakenForDead(t *testing.T) {
	const delay = 5 // cycles
	m := newMesh(t, freshPull(5))
	r := m.nodes[0]
	var wires [delay][]call
	for i := range 200 {
		r.submit("", "hello")
		r.cycle()
		due := wires[i%delay]
		wires[i%delay], r.calls = r.calls, due
		m.round()
		wires[i%delay] = append(wires[i%delay], r.take()...)
		require.LessOrEqual(t, len(slices.Concat(wires[:]...)), 4*4+delay)
	}
	status := r.Status()
	assert.Less(t, status.PoolTxs, 4*delay, "two round trips, and some wait")
	assert.Less(t, status.Counters.Ticks, uint64(3*200), "hardly more than a quorum in each cycle")
}

func TestALargeClusterIsAskedAFewAtATime(t *testing.T) {
	r := startRig(t, freshPull(100_000))
	r.submit("", "hello")
	asked := map[traces.NodeID]bool{}
	for len(r.calls) > 0 {
		calls := r.take()
		require.LessOrEqual(t, len(calls), 16)
		for _, c := range calls {
			require.False(t, asked[c.to], "it has had the news")
			asked[c.to] = true
			c.done(encode(t, &wire.Gossip{Message: &traces.Message{Kind: traces.Pull, From: c.to}}), nil)
		}
	}
	assert.Len(t, asked, 32)
}

func TestAnIdleNodeRestsAndTriesEachPeerInTurn(t *testing.T) {
	cfg := freshPull(5)
	cfg.Store = store.NewMemory()
	require.NoError(t, node.InitStore(cfg.Store, cfg.Identity))
	r := &rig{Store: cfg.Store, t: t}
	cfg.Cycle, cfg.Transport, cfg.Clock = 20*time.Millisecond, r, r
	var err error
	r.Node, err = node.New(cfg)
	require.NoError(t, err)
	r.Start()
	wakes := 0
	pushesIn := func(cycles time.Duration) (peers []traces.NodeID) {
		for left := cycles * cfg.Cycle; left > 0; wakes++ {
			left -= r.timeout
			peers = append(peers, targets(only[*wire.Gossip](r.cycles(1)))...)
		}
		return peers
	}
	assert.Len(t, pushesIn(6), 7, "a node that has just started may be behind")
	pushesIn(200)
	wakes = 0
	assert.ElementsMatch(t, []traces.NodeID{1, 2, 3, 4}, pushesIn(4*25), "one push in 500 ms")
	assert.LessOrEqual(t, wakes, 4*4+1)

	for r.timeout == cfg.Cycle {
		r.cycles(1)
	}
	overtaken := r.timer
	push, bodies := proposal(7, "news")
	r.request(1, push)
	r.fetches()[0].done(encode(t, bodies), nil)
	assert.Len(t, pushesIn(10), 10, "news ends the rest")
	overtaken()
	assert.Empty(t, r.calls)
}

func TestANodeThatSeesItIsBehindAsksAtOnce(t *testing.T) {
	m := newMesh(t, freshPull(5))
	for i := range 70 { // more than one pull carries
		m.confirm(0, fmt.Sprint(i))
	}
	require.Zero(t, m.nodes[4].Status().Height)
	head := m.nodes[0].Status().Head
	m.nodes[4].request(0, &wire.Gossip{Message: &traces.Message{To: 4, Confirmed: []*traces.Block{head}}})
	m.settle()
	assert.EqualValues(t, 70, m.nodes[4].Status().Height)
}

func TestOnlySmallBodiesGoUnaskedAndOnlyToPeersThatReadThem(t *testing.T) {
	const largest = 128<<10 - 20
	for _, c := range []struct{ level, bytes, parcels int }{{1, 1, 2}, {1, largest, 2}, {1, largest + 1, 0}, {0, 1, 0}} {
		m := newMesh(t, freshPull(5))
		m.nodes[0].level = c.level
		m.confirm(0, strings.Repeat("x", c.bytes))
		assert.Len(t, only[*wire.Parcel](m.seen), c.parcels, "%+v: once to each voter", c)
		assert.Len(t, only[*wire.Fetch](m.seen), 2-c.parcels, "%+v", c)
	}
}

func TestAParcelWithTheWrongBodyEarnsNoVote(t *testing.T) {
	push, _ := proposal(7, "hello")
	_, other := proposal(7, "other")
	r := startRig(t, freshPull(5))
	assert.False(t, r.request(1, &wire.Parcel{Gossip: encode(t, push), Bodies: other.Bodies}).given)
	assert.Len(t, r.fetches(), 1)
	assert.Empty(t, r.Status().Pending)

	nested := &wire.Parcel{Gossip: encode(t, push)}
	for _, bad := range []*wire.Parcel{{Gossip: encode(t, nested)}, {Gossip: encode(t, &wire.Ack{})}, {}, {Gossip: nested.Gossip, Bodies: [][]byte{{1}}}} {
		assert.ErrorContains(t, r.request(1, bad).err, "malformed")
	}
}

func TestTheUnconfirmedChainIsBounded(t *testing.T) {
	for name, c := range map[string]struct{ txs, bytes, blocks int }{
		"in blocks":       {1, 1, traces.MaxPending},
		"in transactions": {node.MaxBlockTxs, 0, 8},
		"in bytes":        {1, node.MaxTxBytes - 20, 16},
	} {
		r := newRig(t, node.Config{Identity: identity(3), Limits: node.Limits{PoolTxs: 1 << 20, PoolBytes: 1 << 30}})
		batch := slices.Repeat([]node.Submission{{Data: make([]byte, c.bytes)}}, c.txs)
		for range c.blocks + 1 {
			_, err := r.SubmitBatch(batch)
			require.NoError(t, err)
			r.cycle()
		}
		assert.Len(t, r.Status().Pending, c.blocks, name)
	}
}

func TestOnlyACrowdIsWaitedFor(t *testing.T) {
	for _, c := range []struct{ crowd, next, bytes, cycles int }{
		{127, 1, 0, 0}, {128, 95, 0, 3}, {128, 96, 0, 0}, {2000, 1023, 0, 3}, {2000, 1024, 0, 0}, {128, 1, 256<<10 - 1, 3}, {128, 1, 256 << 10, 0},
	} {
		m := newMesh(t, freshPull(3))
		r := m.nodes[0]
		_, err := r.SubmitBatch(make([]node.Submission, c.crowd))
		require.NoError(t, err)
		m.settle()
		var last *node.Ticket
		for range c.next {
			last = r.submit("", strings.Repeat("x", c.bytes))
		}
		cycles := 0
		for m.settle(); !isConfirmed(last) && cycles < 10; cycles++ {
			m.cycles(1)
		}
		assert.Equal(t, c.cycles, cycles, "%+v", c)
	}
}
