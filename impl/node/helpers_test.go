package node_test

import (
	"context"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// rig is node 0 of a cluster, whose clock, peers and disk the test plays by hand.
type rig struct {
	*node.Node
	store.Store
	t       testing.TB
	timer   func()
	timeout time.Duration // of timer
	calls   []call
	level   int // of every peer

	slowDisk  bool
	endCommit func(error) // of the commit that a slow disk is at
}

type call struct {
	to    traces.NodeID
	frame wire.Frame
	done  func([]byte, error)
}

func identity(members int) node.Identity {
	return node.Identity{Cluster: traces.Hash{1}, Members: members, Rules: traces.Preset(traces.Quorum)}
}

// newRig makes a paced node, which moves only when the test calls cycle.
func newRig(t testing.TB, cfg node.Config) *rig {
	cfg.Paced = true
	return startRig(t, cfg)
}

func startRig(t testing.TB, cfg node.Config) *rig {
	if cfg.Store == nil {
		cfg.Store = store.NewMemory()
		require.NoError(t, node.InitStore(cfg.Store, cfg.Identity))
	}
	r := &rig{Store: cfg.Store, t: t}
	cfg.Cycle, cfg.Store, cfg.Transport, cfg.Clock = time.Second, r, r, r
	var err error
	r.Node, err = node.New(cfg)
	require.NoError(t, err)
	r.Start()
	return r
}

func (r *rig) Now() time.Time                      { return time.Unix(1000, 0) }
func (r *rig) AfterFunc(d time.Duration, f func()) { r.timer, r.timeout = f, d }
func (r *rig) Ready(traces.NodeID) bool            { return true }

func (r *rig) LevelOf(traces.NodeID) (int, bool) { return r.level, true }

func (r *rig) Call(to traces.NodeID, request []byte, done func([]byte, error)) {
	frame, err := wire.Decode(request)
	require.NoError(r.t, err)
	r.calls = append(r.calls, call{to, frame, done})
}

func (r *rig) Commit(writes []store.Write, done func(error)) {
	r.endCommit = func(err error) {
		if err == nil {
			written := make(chan error, 1)
			r.Store.Commit(writes, func(err error) { written <- err })
			err = <-written
		}
		done(err)
	}
	if !r.slowDisk {
		r.endCommit(nil)
	}
}

func (r *rig) cycle() { r.timer() }

func (r *rig) submit(key, data string) *node.Ticket {
	ticket, err := r.Submit(key, []byte(data))
	require.NoError(r.t, err)
	return ticket
}

// confirm is for a cluster of one.
func (r *rig) confirm(key, data string) node.Receipt {
	ticket := r.submit(key, data)
	r.cycle()
	receipt, err := ticket.Wait(poll)
	require.NoError(r.t, err)
	return receipt
}

// fetches returns the fetches that the node has sent, and forgets all calls.
func (r *rig) fetches() (fetches []call) {
	for _, c := range r.calls {
		if _, isFetch := c.frame.(*wire.Fetch); isFetch {
			fetches = append(fetches, c)
		}
	}
	r.calls = nil
	return fetches
}

type answer struct {
	given bool
	reply []byte
	err   error
}

func (r *rig) request(from traces.NodeID, frame wire.Frame) *answer {
	a := &answer{}
	r.Handle(from, encode(r.t, frame), func(reply []byte, err error) { *a = answer{true, reply, err} })
	return a
}

func encode(t testing.TB, frame wire.Frame) []byte {
	data, err := wire.Encode(frame)
	require.NoError(t, err)
	return data
}

// proposal is node 1's push of its block 1, and the answer to a fetch of that block's body.
func proposal(time uint64, data string) (*wire.Gossip, *wire.Bodies) {
	const from = 1
	body := tx.NewBody([]tx.Tx{{ID: tx.KeyedID(data), Data: []byte(data)}})
	b := core.NewBlock(1, from, time, core.Genesis().Hash, body.Hash)
	push := &traces.Message{From: from, Slots: []traces.Slot{{Block: b, Round: 1, Voters: traces.Voters{1 << from}}}}
	return &wire.Gossip{Message: push}, &wire.Bodies{Bodies: [][]byte{body.Bytes}}
}

var poll = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()
