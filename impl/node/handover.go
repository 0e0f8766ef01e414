package node

import (
	"slices"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/traces"
)

// How long a hand-over lasts, in cycles.
const (
	yieldCycles       = 64  // after the last sign of a rival, the node proposes for itself again
	handOverCycles    = 12  // for the winner to propose what it was handed
	maxHandOverCycles = 512 // the same, for a winner that is working off a backlog
)

// maxSoleRun blocks in a row with only this node's work show that the winner is a mere detour.
const maxSoleRun = 16

// maxHandedBytes may be with the winner and unconfirmed. More would only lengthen
// its queue, and past its pool's room would cross the network again and again.
const maxHandedBytes = 2 * tx.MaxBodyBytes

// An offer of bulkyBytes or more becomes a block as it stands. Its sender then has that block's body,
// so handing over adds no traffic. Smaller ones share blocks, which saves round trips.
const bulkyBytes = tx.MaxBodyBytes / 2

// handOver passes this node's work to the proposer of B_pref while others propose too.
//
// Rival blocks waste their bodies and votes, and the loser would lose the next fork as
// well, since the winner hears of its own blocks first. Nothing is elected: the node
// keeps every transaction until it is confirmed, and may propose at any time.
type handOver struct {
	rivalAt   uint64 // the cycle of the last sign that another node has work; 0 is never
	soleRun   int    // the winner's blocks since then, which have carried only this node's work
	backlogAt uint64 // the last in which a full block was confirmed

	to    traces.NodeID
	term  uint64 // counts the winners, so that a new one is handed everything again
	bytes int    // handed in this term and unconfirmed
	// offeredAt is the cycle of the last offer, or 0 if the winner has pushed since. Without
	// it a busy node would send an offer for every few transactions.
	offeredAt uint64
	refusedAt uint64 // the cycle in which an offer last failed

	bulky []*tx.Body // offers that are with the winner
}

// lose notes that a block of this node left the preferred chain unconfirmed.
func (h *handOver) lose(cycle uint64) { h.rivalAt, h.soleRun, h.to = cycle, 0, traces.NoNode }

func (h *handOver) hasRival(cycle uint64) bool {
	return h.rivalAt > 0 && cycle <= h.rivalAt+yieldCycles && h.soleRun < maxSoleRun
}

func (h *handOver) has(e *entry) bool { return e.Note.term == h.term && h.term > 0 }

func (h *handOver) release(e *entry) {
	if h.has(e) {
		h.bytes -= e.Size()
		e.Note.term = 0
	}
}

// forgetBulky keeps only the offers that are still handed over, which maxHandedBytes bounds.
func (n *Node) forgetBulky() {
	n.handOver.bulky = slices.DeleteFunc(n.handOver.bulky, func(body *tx.Body) bool {
		for _, t := range body.All() {
			if e := n.pool.Get(t.ID); e == nil || !n.handOver.has(e) {
				return true
			}
		}
		return false
	})
}

// keepIfOffered takes the body of a block from this node's own offer.
func (n *Node) keepIfOffered(b *traces.Block) {
	for _, body := range n.handOver.bulky {
		if body.Hash == b.Payload {
			n.ledger.Keep(b.Height, body)
		}
	}
}

// noteAppended looks at a confirmed block, of whose transactions own came from this node's clients.
func (n *Node) noteAppended(b *traces.Block, body *tx.Body, own int) {
	n.forgetBulky()
	switch {
	case b.Proposer == n.cfg.Self:
		n.proposer.wonAt = n.cycle
	case !n.pace.eager:
	case own < body.Count:
		n.handOver.rivalAt, n.handOver.soleRun = n.cycle, 0
	default:
		n.handOver.soleRun++
	}
	if len(body.Bytes) >= bulkyBytes || body.Count >= n.cfg.Limits.BlockTxs {
		n.handOver.backlogAt = n.cycle
	}
}

// winner returns the peer that should propose this node's transactions, or traces.NoNode.
func (n *Node) winner() traces.NodeID {
	if n.abstains() {
		return n.sponsor()
	}
	h, peer := &n.handOver, n.core.Pref().Proposer
	// To propose while the winner still has this node's work would start the very fork that begins a new hand-over.
	yields := h.hasRival(n.cycle) || n.pace.eager && peer == h.to && h.bytes > 0
	if !yields || peer == n.cfg.Self || peer == traces.NoNode || n.role(peer) == Removed || n.seemsDown(peer) || !n.cfg.Transport.Ready(peer) {
		return traces.NoNode
	}
	if peer != h.to {
		h.to, h.term, h.bytes, h.offeredAt = peer, h.term+1, 0, 0
	}
	return peer
}

func (n *Node) seemsDown(peer traces.NodeID) bool {
	if n.pace.eager {
		return n.peers.isOverdue(peer)
	}
	return n.peers.isSilent(peer)
}

// handOverFailed reports whether the winner answers, yet has left a transaction waiting
// for too long. It may have restarted, or have no say. The node must then propose after all.
func (n *Node) handOverFailed() bool {
	h := &n.handOver
	limit := handOverCycles + 2*n.peers.contact(h.to).patience()
	for e := range n.pool.Waiting() {
		// Were a backlog to count as failure, more load would mean more forks, and so less throughput.
		if at := e.Note.handedAt; h.has(e) && n.cycle > min(max(at, h.backlogAt)+limit, at+maxHandOverCycles) {
			return true
		}
	}
	return false
}

// handTo offers the winner the waiting transactions that it has not been given.
func (n *Node) handTo(winner traces.NodeID) {
	h := &n.handOver
	if !h.hasRival(n.cycle) && !n.abstains() || n.proposer.offering[winner] || h.refusedAt == n.cycle || h.bytes > maxHandedBytes-tx.MaxBytes {
		return
	}
	n.forgetBulky()
	body := n.offer(winner, func(e *entry) bool {
		if h.has(e) {
			return false
		}
		e.Note.term, e.Note.handedAt = h.term, n.cycle
		h.bytes, h.offeredAt = h.bytes+e.Size(), n.cycle
		return e.Note.from != winner
	})
	if body != nil && len(body.Bytes) >= bulkyBytes {
		h.bulky = append(h.bulky, body)
	}
}

// takeBack has the transactions of a failed offer handed over again, in a later cycle.
func (n *Node) takeBack(body *tx.Body) {
	n.handOver.refusedAt = n.cycle
	for _, t := range body.All() {
		if e := n.pool.Get(t.ID); e != nil {
			n.handOver.release(e)
		}
	}
}
