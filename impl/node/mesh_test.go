package node_test

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// mesh is a whole cluster of rigs that push on news. Calls move only when the test says so.
type mesh struct {
	nodes []*rig
	down  map[traces.NodeID]bool // their calls are neither delivered nor failed
	lose  func(call) bool
	seen  []call
}

func freshPull(members int) node.Config {
	cfg := node.Config{Identity: identity(members), Seed: 1}
	cfg.Rules.FreshPull = true
	return cfg
}

func newMesh(t *testing.T, cfg node.Config) *mesh {
	m := &mesh{down: map[traces.NodeID]bool{}}
	for i := range cfg.Members {
		cfg.Self, cfg.Seed = traces.NodeID(i), uint64(i+1)
		m.nodes = append(m.nodes, startRig(t, cfg))
		m.nodes[i].level = 1
	}
	return m
}

// round delivers the calls that have been made, each with its reply, and returns how many there were.
func (m *mesh) round() (count int) {
	made := make([][]call, len(m.nodes))
	for i, r := range m.nodes {
		made[i] = r.take()
	}
	for from, calls := range made {
		for _, c := range calls {
			if count++; !m.down[c.to] && !m.down[traces.NodeID(from)] && (m.lose == nil || !m.lose(c)) {
				m.seen = append(m.seen, c)
				m.nodes[c.to].Handle(traces.NodeID(from), encode(m.nodes[from].t, c.frame), c.done)
			}
		}
	}
	return count
}

// settle runs rounds until no node has anything to say, with no cycle passing.
func (m *mesh) settle() (rounds int) {
	for ; m.round() > 0; rounds++ {
		require.Less(m.nodes[0].t, rounds, 100, "the nodes never fall silent")
	}
	return rounds
}

func (m *mesh) cycles(count int) {
	for range count {
		for _, r := range m.nodes {
			r.cycle()
		}
		m.settle()
	}
}

// confirm requires that a transaction is confirmed without the clock.
func (m *mesh) confirm(at int, data string) node.Receipt {
	ticket := m.nodes[at].submit("", data)
	m.settle()
	receipt, err := ticket.Wait(poll)
	require.NoError(m.nodes[0].t, err)
	return receipt
}

// take returns the calls that the node has made, and forgets them.
func (r *rig) take() (calls []call) {
	calls, r.calls = r.calls, nil
	return calls
}

// cycles passes cycles in which every push is answered with an empty pull, and returns the calls made.
func (r *rig) cycles(count int) (calls []call) {
	for range count {
		r.cycle()
		for len(r.calls) > 0 {
			made := r.take()
			for _, c := range only[*wire.Gossip](made) {
				c.done(encode(r.t, &wire.Gossip{Message: &traces.Message{Kind: traces.Pull, From: c.to}}), nil)
			}
			calls = append(calls, made...)
		}
	}
	return calls
}

func only[T wire.Frame](calls []call) []call {
	return slices.DeleteFunc(slices.Clone(calls), func(c call) bool {
		_, is := c.frame.(T)
		return !is
	})
}

func targets(calls []call) (peers []traces.NodeID) {
	for _, c := range calls {
		peers = append(peers, c.to)
	}
	return peers
}

func offered(t testing.TB, c call) (txs []tx.Tx) {
	body, err := tx.ParseBody(c.frame.(*wire.Offer).Body)
	require.NoError(t, err)
	for _, each := range body.All() {
		txs = append(txs, each)
	}
	return txs
}

func isConfirmed(ticket *node.Ticket) bool {
	_, err := ticket.Wait(poll)
	return err == nil
}
