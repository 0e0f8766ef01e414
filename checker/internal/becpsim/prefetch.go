package becpsim

import (
	"unsafe"

	"github.com/becp/becp/checker/internal/prefetch"
	"github.com/becp/becp/checker/internal/simnet"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// Left alone, a step waits for four cache misses in a row: the packet, the node,
// and the entries of each. So structs are fetched two steps ahead, and what they
// point to one step ahead.

// hotBytes is how much of a node and of a packet a step touches. Both end in their peers.
type hotBytes struct{ node, packet uintptr }

func hotBytesOf(cfg *Config) hotBytes {
	const counts = 24 // the fields before the peers themselves
	peers := uintptr(unsafe.Sizeof(core.PeerSample{}))
	if cfg.Rules.Base == traces.Quorum {
		peers = 0
	} else if set := uintptr(cfg.Network.Nodes+63) / 64 * 8; set <= 256 {
		peers = set
	}
	return hotBytes{unsafe.Offsetof(node{}.peers) + counts + peers, unsafe.Offsetof(packet{}.peers) + counts + peers}
}

// Prefetch implements simnet.Prefetcher.
func (c *cluster) Prefetch(next, later simnet.Step[*packet]) {
	prefetch.Start(&c.nodes[later.Node], c.hot.node)
	prefetch.Slice(c.nodes[next.Node].core.Entries())
	if later.Message != nil {
		prefetch.Start(later.Message, c.hot.packet)
		m := &next.Message.message
		prefetch.Slice(m.Entries)
		prefetch.Slice(m.Slots)
	}
}

// prefetchSpare readies the packets that coming pushes will fill. A pull reuses one that was just read.
func (c *cluster) prefetchSpare(w *worker) {
	if later := w.spare.Peek(1); later != nil {
		prefetch.Start(later, c.hot.packet)
		prefetch.Slice(w.spare.Peek(0).message.Entries)
	}
}
