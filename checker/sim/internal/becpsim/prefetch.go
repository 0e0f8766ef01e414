package becpsim

import (
	"unsafe"

	"github.com/becp/becp/checker/sim/internal/prefetch"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// Left alone, a step waits for four cache misses in a row: the packet, the node,
// and the entries of each. So structs are fetched two steps ahead, and what they
// point to one step ahead.

// hotBytes is how much of a node and of a packet a step touches. Both end in a
// core.PeerSample, which uses its start for a small cluster and its end for a large one.
type hotBytes struct{ node, packet, end uintptr }

func hotBytesOf(cfg *Config) hotBytes {
	const counts = 24 // the fields before the peers themselves
	const list = core.MaxPeers * unsafe.Sizeof(traces.NoNode)
	hot := hotBytes{node: unsafe.Offsetof(node{}.peers) + counts, packet: unsafe.Offsetof(packet{}.peers) + counts}
	switch set := uintptr(cfg.Network.Nodes+7) / 8; {
	case cfg.Rules.Base == traces.Quorum:
	case set+list < unsafe.Sizeof(core.PeerSample{}):
		hot.node += set
		hot.packet += set
	default:
		hot.end = list
	}
	return hot
}

// Prefetch implements simnet.Prefetcher.
func (c *cluster) Prefetch(next, later simnet.Step[*packet]) {
	prefetch.Ends(&c.nodes[later.Node], c.hot.node, c.hot.end)
	prefetch.Slice(c.nodes[next.Node].core.Entries())
	if later.Message != nil {
		prefetch.Ends(later.Message, c.hot.packet, c.hot.end)
		m := &next.Message.message
		prefetch.Slice(m.Entries)
		prefetch.Slice(m.Slots)
	}
}

// prefetchSpare readies the packets that coming pushes will fill. A pull reuses one that was just read.
func (c *cluster) prefetchSpare(w *worker) {
	if later := w.spare.Peek(1); later != nil {
		prefetch.Ends(later, c.hot.packet, c.hot.end)
		prefetch.Slice(w.spare.Peek(0).message.Entries)
	}
}
