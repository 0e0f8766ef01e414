package node_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/internal/fuzztest"
	"github.com/becp/becp/traces"
)

func TestAPushWaitsForTheBodyAndItsPullForTheDisk(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(5)})
	r.slowDisk = true
	push, bodies := proposal(7, "hello")
	first := r.request(1, push)
	push.Message.From = 2
	second := r.request(2, push)
	assert.Empty(t, r.Status().Pending)

	fetches := r.fetches()
	require.Len(t, fetches, 1, "one peer is asked at a time")
	fetches[0].done(encode(t, bodies), nil)
	assert.False(t, first.given || second.given)

	r.endCommit(nil)
	assert.NotEmpty(t, first.reply)
	assert.NotEmpty(t, second.reply)
	assert.Equal(t, []traces.NodeID{0, 1}, r.Status().Pending[0].Voters)
	assert.EqualValues(t, 2, r.Status().Counters.Commits, "one at the start, and one for both messages and the body")
}

func TestTheBodyOfALoserIsNotFetched(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(5)})
	r.submit("", "earlier")
	r.cycle()
	push, _ := proposal(5000, "later")
	assert.NotEmpty(t, r.request(1, push).reply)
	assert.Empty(t, r.fetches())
}

func TestASlowPeerIsNotTheOnlyOneAsked(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(5)})
	push, bodies := proposal(7, "hello")
	r.request(1, push)
	push.Message.From = 2
	r.request(2, push)
	for range 5 {
		r.cycle()
	}
	fetches := r.fetches()
	require.Len(t, fetches, 2)
	require.EqualValues(t, 2, fetches[1].to)
	fetches[1].done(encode(t, bodies), nil)
	assert.Len(t, r.Status().Pending, 1)
	assert.Zero(t, r.Status().Held)
}

func TestAWrongBodyEarnsNoVote(t *testing.T) {
	push, _ := proposal(7, "hello")
	_, other := proposal(7, "other")
	for _, reply := range []wire.Frame{other, &wire.Bodies{}, &wire.Bodies{Bodies: [][]byte{{1}}}, &wire.Ack{}} {
		r := newRig(t, node.Config{Identity: identity(5)})
		held := r.request(1, push)
		r.fetches()[0].done(encode(t, reply), nil)
		assert.ErrorContains(t, held.err, "no-bodies")
		assert.Empty(t, r.Status().Pending)
	}
}

func TestAMessageWithMassOutlastsAFailedFetch(t *testing.T) {
	id := identity(5)
	id.Rules = traces.Preset(traces.Repaired)
	r := newRig(t, node.Config{Identity: id})
	push, bodies := proposal(7, "hello")
	m := push.Message
	m.Entries, m.Slots = []traces.Entry{{Block: m.Slots[0].Block, ParentProposer: traces.NoNode, Mass: traces.Mass{VP: 1, WP: 1, WA: 1}}}, nil
	held := r.request(1, push)
	r.fetches()[0].done(nil, errors.New("lost"))
	for range 3 {
		r.cycle()
	}
	r.fetches()[0].done(encode(t, bodies), nil)
	assert.NotEmpty(t, held.reply)
	assert.Zero(t, r.Status().Counters.Dropped)
}

func TestHeldMessagesAreBounded(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(5)})
	push, _ := proposal(7, "never sent")
	for range 100 {
		r.request(1, push)
	}
	assert.Equal(t, 4, r.Status().Held, "of one peer")
	for range 32 {
		r.cycle()
	}
	assert.Zero(t, r.Status().Held, "after 30 seconds")

	r.slowDisk = true
	r.submit("", "hello")
	r.cycle()
	for range 2000 {
		r.request(1, push)
	}
	assert.Equal(t, 1024, r.Status().Held, "while the disk hangs")
}

func TestBodiesOfDiscardedBlocksAreBounded(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(7)})
	for time := uint64(300); time > 0; time-- {
		push, bodies := proposal(time, fmt.Sprint(time))
		r.request(1, push)
		r.fetches()[0].done(encode(t, bodies), nil)
		r.cycle()
		keys, _ := r.Keys(store.Bodies, nil)
		require.LessOrEqual(t, len(keys), 70)
	}
	report, err := node.Verify(t.Context(), r.Store)
	require.NoError(t, err)
	assert.Equal(t, 1, report.Pending)
}

func TestClientsAndPeersEachHaveTheirRoom(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(3), Limits: node.Limits{PoolTxs: 1}})
	r.submit("", "of a client")
	offer := tx.NewBody([]tx.Tx{{ID: tx.KeyedID("fits")}, {ID: tx.KeyedID("does not")}})
	require.ErrorIs(t, r.request(1, &wire.Offer{Body: offer.Bytes}).err, node.ErrPoolFull)
	_, err := r.Lookup(tx.KeyedID("fits"))
	assert.NoError(t, err)
	assert.Equal(t, 2, r.Status().PoolTxs)
}

func TestMalformedRequestsChangeNothing(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(3)})
	push, _ := proposal(7, "hello")
	stranger, _ := proposal(7, "hello")
	stranger.Message.Slots[0].Voters[0] = 1 << 9
	for name, a := range map[string]*answer{
		"from no member":          r.request(3, push),
		"from the node itself":    r.request(0, push),
		"in another's name":       r.request(2, push),
		"with a stranger's vote":  r.request(1, stranger),
		"a pull":                  r.request(1, &wire.Gossip{Message: &traces.Message{Kind: traces.Pull, From: 1}}),
		"a reply":                 r.request(1, &wire.Ack{}),
		"an offer of a torn body": r.request(1, &wire.Offer{Body: []byte{1}}),
	} {
		assert.Error(t, a.err, name)
	}
	assert.Empty(t, r.calls)
	assert.Zero(t, r.Status().Counters.Received)
	assert.NoError(t, r.Err())
}

// Whatever a peer sends, the node keeps running and its store stays whole.
func FuzzHandle(f *testing.F) {
	fuzztest.Prepare(f)
	push, bodies := proposal(7, "hello")
	f.Add(encode(f, push), encode(f, bodies))
	f.Add(encode(f, &wire.Offer{Body: bodies.Bodies[0]}), encode(f, push))
	f.Add(encode(f, &wire.Fetch{Refs: []wire.BodyRef{{Height: 1}}}), []byte{})
	f.Fuzz(func(t *testing.T, request, reply []byte) {
		r := newRig(t, node.Config{Identity: identity(3), Seed: 1})
		r.submit("", "own")
		r.cycle()
		replies := 0
		r.Handle(1, request, func([]byte, error) { replies++ })
		for range 3 {
			calls := r.calls
			r.calls = nil
			for _, c := range calls {
				c.done(reply, nil)
			}
			r.cycle()
		}
		require.NoError(t, r.Close())
		require.Equal(t, 1, replies)
		_, err := node.Verify(t.Context(), r.Store)
		require.NoError(t, err)
	})
}
