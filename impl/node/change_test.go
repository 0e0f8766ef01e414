package node_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

type emptyDirectory struct{}

func (emptyDirectory) Known() []node.Member     { return nil }
func (emptyDirectory) Update(node.Member)       {}
func (emptyDirectory) Vouch(node.Member) []byte { return nil }

// grownCluster is a lone founder that has added a learner in block 1.
func grownCluster(t *testing.T) *rig {
	r := newRig(t, node.Config{Identity: identity(1), Directory: emptyDirectory{}})
	r.level = 1
	_, err := r.SubmitChange(traces.Add, node.Member{Key: []byte("key"), Address: "learner:1"})
	require.NoError(t, err)
	r.cycle()
	require.Len(t, r.Members(), 2)
	return r
}

func TestAClusterThatHasGrownNeedsATransport(t *testing.T) {
	r := grownCluster(t)
	require.NoError(t, r.Close())
	_, err := node.New(node.Config{Identity: identity(1), Cycle: time.Second, Store: r.Store})
	require.ErrorContains(t, err, "needs a transport")
}

func TestAForkedNodeChangesNoMembers(t *testing.T) {
	r := grownCluster(t)
	rival := core.NewBlock(1, 1, 1, core.Genesis().Hash, traces.Hash{1})
	r.request(1, &wire.Gossip{Message: &traces.Message{From: 1, Confirmed: []*traces.Block{rival}}})
	_, err := r.SubmitChange(traces.Remove, node.Member{Node: 1})
	require.ErrorIs(t, err, node.ErrForked)
	_, err = r.AddMember(poll, []byte("key"), "learner:1")
	require.ErrorIs(t, err, node.ErrForked, "nor vouches for a change in its own chain")
}

func TestARemovedNodePromisesNothingThatItTookBefore(t *testing.T) {
	r := newRig(t, node.Config{Identity: identity(3)})
	ticket := r.submit("", "taken while it was cut off")
	r.TurnedAway()
	require.ErrorIs(t, ticket.Accept(poll), node.ErrRemoved)
	_, err := r.Lookup(ticket.ID)
	require.ErrorIs(t, err, node.ErrRemoved)
}

// stalledPeers answer inquiries, and never vote.
type stalledPeers struct{ toldToLeave atomic.Int32 }

func (*stalledPeers) Ready(traces.NodeID) bool { return true }

func (p *stalledPeers) Call(_ traces.NodeID, request []byte, done func([]byte, error)) {
	frame, _ := wire.Decode(request)
	inquiry, isInquiry := frame.(*wire.Inquiry)
	if !isInquiry {
		done(nil, node.ErrNotSent)
		return
	}
	if inquiry.Leave {
		p.toldToLeave.Add(1)
	}
	done(wire.Encode(&wire.Standing{}))
}

func TestALeaverIsKeptDrainedWhileItsRemovalIsPending(t *testing.T) {
	peers, s := &stalledPeers{}, store.NewMemory()
	require.NoError(t, node.InitStore(s, identity(3)))
	n, err := node.New(node.Config{Identity: identity(3), Cycle: node.MinCycle, Paced: true, Store: s, Transport: peers, Directory: emptyDirectory{}})
	require.NoError(t, err)
	n.Start()
	defer n.Stop()

	ctx, giveUp := context.WithCancel(t.Context())
	defer giveUp()
	ended := make(chan error, 1)
	go func() { ended <- n.RemoveMember(ctx, 2) }()
	require.Eventually(t, func() bool { return n.Status().PoolTxs == 1 }, time.Minute, time.Millisecond)
	giveUp()
	require.ErrorIs(t, <-ended, context.Canceled)
	told := peers.toldToLeave.Load()
	require.Eventually(t, func() bool { return peers.toldToLeave.Load() > told+1 }, time.Minute, time.Millisecond, "the request may still take effect")
}
