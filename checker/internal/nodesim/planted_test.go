package nodesim

import (
	"bytes"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/checker/verdict"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// lateDisk acknowledges the writes to some tables one commit before it makes them, like a disk that ignores fsync.
type lateDisk struct {
	store.Store
	late   func(store.Table) bool
	cached []store.Write
}

func (d *lateDisk) Get(table store.Table, key []byte) ([]byte, error) {
	for _, w := range slices.Backward(d.cached) {
		if w.Table == table && bytes.Equal(w.Key, key) {
			return w.Value, nil
		}
	}
	return d.Store.Get(table, key)
}

func (d *lateDisk) Commit(writes []store.Write, done func(error)) {
	now := d.cached
	d.cached = nil
	for _, w := range writes {
		if d.late(w.Table) {
			d.cached = append(d.cached, w)
		} else {
			now = append(now, w)
		}
	}
	d.Store.Commit(now, done)
}

// forgetfulDisk never writes one table.
type forgetfulDisk struct {
	store.Store
	table store.Table
}

func (d forgetfulDisk) Commit(writes []store.Write, done func(error)) {
	d.Store.Commit(slices.DeleteFunc(writes, func(w store.Write) bool { return w.Table == d.table }), done)
}

// calmDisk hides a failed write from the node.
type calmDisk struct{ store.Store }

func (d calmDisk) Commit(writes []store.Write, done func(error)) {
	d.Store.Commit(writes, func(error) { done(nil) })
}

// meddler changes the requests that a node sends.
type meddler struct {
	node.Transport
	change func(wire.Frame) wire.Frame
}

func (m meddler) Call(peer traces.NodeID, request []byte, done func([]byte, error)) {
	frame, _ := wire.Decode(request)
	request, _ = wire.Encode(m.change(frame))
	m.Transport.Call(peer, request, done)
}

// restless writes whenever the node looks for a peer, as if each tick were saved.
type restless struct {
	node.Transport
	disk *process
}

func (r restless) Ready(peer traces.NodeID) bool {
	if r.disk.world.healed && !r.disk.writing {
		r.disk.Commit(nil, func(error) {})
	}
	return r.Transport.Ready(peer)
}

func TestPlantedFaultsAreCaught(t *testing.T) {
	crashes := func(p *Plan) { p.WriteFaults = 0.05 }
	for _, c := range []struct {
		name   string
		breaks traces.Invariant
		plan   func(*Plan)
		wrap   func(*node.Config)
	}{
		{"a vote is revealed before it is durable", traces.Conformance, crashes, func(cfg *node.Config) {
			cfg.Store = &lateDisk{Store: cfg.Store, late: func(store.Table) bool { return true }}
		}},
		{"a body is written after its vote", BodyFirst, nil, func(cfg *node.Config) {
			cfg.Store = &lateDisk{Store: cfg.Store, late: func(t store.Table) bool { return t == store.Bodies }}
		}},
		{"an accepted transaction is not saved", ExactlyOnce, crashes, func(cfg *node.Config) {
			cfg.Store = forgetfulDisk{cfg.Store, store.Accepted}
		}},
		{"the index is not saved, so a retry is confirmed again", linear.Linearizability, func(p *Plan) { p.Limits.IndexTxs = 1 }, func(cfg *node.Config) {
			cfg.Store = forgetfulDisk{cfg.Store, store.Index}
		}},
		{"a failed write is ignored", Recovery, crashes, func(cfg *node.Config) { cfg.Store = calmDisk{cfg.Store} }},
		{"an offer is not checked against the ledger", ExactlyOnce, func(p *Plan) { p.Limits.IndexTxs, p.Lag = 1, 0.3 }, func(cfg *node.Config) {
			cfg.Transport = meddler{cfg.Transport, func(f wire.Frame) wire.Frame {
				if offer, isOffer := f.(*wire.Offer); isOffer {
					offer.Height = 1 << 40
				}
				return f
			}}
		}},
		{"a push claims votes that were never cast", traces.Conformance, nil, func(cfg *node.Config) {
			cfg.Transport = meddler{cfg.Transport, func(f wire.Frame) wire.Frame {
				if g, isGossip := f.(*wire.Gossip); isGossip && len(g.Message.Slots) > 0 {
					g.Message.Slots[0].Voters[0] = 0b111
				}
				return f
			}}
		}},
		{"bodies are never fetched", traces.Progress, func(p *Plan) { p.Cycles = 2 }, func(cfg *node.Config) {
			cfg.Transport = meddler{cfg.Transport, func(f wire.Frame) wire.Frame {
				if _, isFetch := f.(*wire.Fetch); isFetch {
					return &wire.Fetch{}
				}
				return f
			}}
		}},
		{"an idle node writes", Idle, func(p *Plan) { p.Cycles, p.DiskLatency = 5, 0 }, func(cfg *node.Config) {
			cfg.Transport = restless{cfg.Transport, cfg.Store.(*process)}
		}},
		{"reads pass no barrier", linear.Linearizability, func(p *Plan) { p.LocalReads, p.Clients = true, 8 }, nil},
		{"quorums do not overlap", traces.AgreementOnChain, func(p *Plan) {
			p.Rules.PropagationQuorum, p.Rules.AgreementQuorum, p.Cycles = 0, 0, 5
		}, nil},
	} {
		t.Run(c.name, func(t *testing.T) {
			for seed := range uint64(20) {
				plan := Calm(seed, traces.Quorum, 3)
				if c.plan != nil {
					c.plan(&plan)
				}
				w := newWorld(plan)
				w.wrap = c.wrap
				r, err := w.run(t.Context())
				require.NoError(t, err)
				if slices.ContainsFunc(r.Violations, func(v verdict.Violation) bool { return v.Invariant == c.breaks }) {
					require.Equal(t, verdict.Violated, r.Verdict)
					return
				}
			}
			t.Fatalf("no run broke %s", c.breaks)
		})
	}
}
