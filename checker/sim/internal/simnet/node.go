package simnet

import (
	"time"

	"github.com/becp/becp/traces"
)

// Protocol is the behaviour of all nodes, with messages of type M. Calls for
// different nodes run in parallel, so each may touch only that node's state,
// and scratch space kept for n.Worker(). Events are copied as they are sorted:
// M should be a few words, or a pointer.
type Protocol[M any] interface {
	// Start is called once for each node, at time 0.
	Start(n *Node[M])
	// Timer is called when the node's timer runs out. At equal times it comes before Receive.
	Timer(n *Node[M])
	// Receive delivers a message.
	Receive(n *Node[M], from traces.NodeID, m M)
	// Size is the length of a message on the wire. It is called just before Receive.
	Size(m M) int
}

// Prefetcher is a Protocol whose steps touch too much memory to find it in the cache.
type Prefetcher[M any] interface {
	// Prefetch is told, before a step, of the next two that the same worker expects to take.
	// It must change nothing.
	Prefetch(next, later Step[M])
}

// Step is a coming step. Its Message is zero for a timer.
type Step[M any] struct {
	Node    traces.NodeID
	Message M
}

// Node is the network as one node sees it. It is valid only during the call that it is passed to.
type Node[M any] struct {
	id    traces.NodeID
	now   time.Duration
	state *nodeState

	net    *Network[M]
	worker int
	outbox outbox[M]
	notes  []note
	counts Traffic
}

type nodeState struct {
	timer time.Duration
	// The network draws from its own stream, so what a protocol draws does not move the delays.
	forProtocol, forLinks Rand
}

// ID is the number of the node.
func (n *Node[M]) ID() traces.NodeID { return n.id }

// Now is the simulated time.
func (n *Node[M]) Now() time.Duration { return n.now }

// Rand is the node's own random stream.
func (n *Node[M]) Rand() *Rand { return &n.state.forProtocol }

// Worker is below Network.Workers, and always the same for one node. No two calls with the same Worker overlap.
func (n *Node[M]) Worker() int { return n.worker }

// SetTimer sets the node's one timer to a time, or to Never, in place of any earlier setting.
func (n *Node[M]) SetTimer(at time.Duration) { n.state.timer = max(at, n.now) }

// Send sends a message. It returns false if the message is lost, to chance, a
// partition or a crash, and the network then keeps nothing of it. That is for
// recycling and accounting: a protocol's decisions must not depend on it.
func (n *Node[M]) Send(to traces.NodeID, m M) bool {
	net := n.net
	n.counts.Sent++
	random := n.state.forLinks.Uint64()
	arrives := n.now + uniformDelay(random)
	if net.links.pareto != nil {
		arrives = n.now + net.links.pareto.delay(random)
	}
	if net.links.faulty && net.links.loses(&n.state.forLinks, n.id, to, n.now, arrives) {
		n.counts.Lost++
		return false
	}
	window := int64(uint64(arrives) / uint64(MinDelay))
	group := int(to) >> (net.groupBits % 32)
	key := eventKey(int(to)&net.placeMask, arrives-time.Duration(window)*MinDelay, n.id)
	if window-net.window < ringSize {
		e := n.outbox.add(window, group)
		e.key, e.msg = key, m
	} else {
		n.outbox.far[window] = append(n.outbox.far[window], farEvent[M]{group, event[M]{key, m}})
	}
	return true
}

// Broadcast sends a message to every other node.
func (n *Node[M]) Broadcast(m M) {
	for to := range traces.NodeID(len(n.net.nodes)) {
		if to != n.id {
			n.Send(to, m)
		}
	}
}

// Proposed tells the ledger checks that the node has just made a block. Latency counts from here.
func (n *Node[M]) Proposed(b *traces.Block) {
	n.notes = append(n.notes, note{at: n.now, block: b, node: n.id})
}

// Confirmed tells the ledger checks that the node has just appended a block to its ledger.
func (n *Node[M]) Confirmed(b *traces.Block) {
	n.notes = append(n.notes, note{at: n.now, block: b, node: n.id, confirmed: true})
}

// Broke reports that the node has just broken an invariant. The first break of each is kept.
func (n *Node[M]) Broke(invariant traces.Invariant, detail string) {
	b := &Break{Invariant: invariant, At: n.now, Node: n.id, Other: traces.NoNode, Detail: detail}
	n.notes = append(n.notes, note{at: n.now, broke: b, node: n.id})
}
