package node

import (
	"cmp"
	"errors"

	"github.com/becp/becp/impl/internal/doubt"
	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// ErrNotAbstaining is AcceptLoss's refusal at a node that has no doubt of its store.
var ErrNotAbstaining = errors.New("this node does not abstain, so it has no loss to accept")

// MarkRestored tells the store of a stopped node that it is older than what the node
// has revealed, or that it is new in the place of a lost one. At its next start the
// node abstains, catches up, and then votes again by itself.
//
// A store.File notices a copy by itself. It cannot notice that its whole disk was rolled back.
func MarkRestored(s store.Store, reason string) error {
	return markDoubt(s, doubt.Doubt{Reason: cmp.Or(reason, "the store was restored"), Certain: true})
}

// MarkCopied is MarkRestored for a store that may well have lost nothing, as when it was moved to
// another host. However many such nodes there are, the cluster comes up without AcceptLoss.
func MarkCopied(s store.Store, reason string) error {
	return markDoubt(s, doubt.Doubt{Reason: cmp.Or(reason, "the store was copied")})
}

func markDoubt(s store.Store, finding doubt.Doubt) error {
	return ledger.EditNotes(s, func(notes *ledger.Notes) error {
		notes.Doubt = notes.Doubt.Renewed(finding)
		return nil
	})
}

// AcceptLoss lets the cluster regroup although a quorum is known to have lost votes, so that
// confirmed blocks may be gone. One node that abstains is enough, and every voter must still be up.
func (n *Node) AcceptLoss() error {
	n.mu.Lock()
	defer n.unlock()
	switch {
	case n.stage >= stopping:
		return n.errStopped()
	case !n.abstains():
		return ErrNotAbstaining
	}
	n.log.Warn("the operator accepts that confirmed blocks may be lost")
	n.notes.Doubt.LossAccepted = true
	n.saveNotes()
	n.commit()
	return nil
}

func (n *Node) saveNotes() {
	n.ledger.SaveNotes(&n.notes)
	n.disk.stateChanged = true
}

func (n *Node) abstains() bool { return n.core.Marker() != traces.Hash{} }

// heedDoubt is the node's first step if its store may be old. All that it sends waits for the step's commit.
func (n *Node) heedDoubt() {
	d := &n.notes.Doubt
	switch {
	case d.Reason == "":
		return
	case n.cfg.Rules.Base != traces.Quorum:
		n.log.Warn("these rules cannot make up for a restore, so the cluster may stall or fork", "because", d.Reason)
		*d = doubt.Doubt{}
	case !d.Heeded:
		d.Heeded = true
		n.drawMarker()
	}
	if n.saveNotes(); n.abstains() {
		n.log.Warn("abstaining: this node may have forgotten votes, so it casts none until it has confirmed a new block", "because", d.Reason)
	}
}

// drawMarker abstains until a block that cannot exist yet. Its one barrier travels like any transaction, but alone.
func (n *Node) drawMarker() {
	barrier := tx.Tx{ID: tx.MarkerID(n.random)}
	n.abstainUntil(tx.NewBody([]tx.Tx{barrier}).Hash)
	n.marker = n.admit(barrier, n.cfg.Self).ID
}

func (n *Node) abstainUntil(payload traces.Hash) {
	if e := n.pool.Remove(n.marker); e != nil {
		n.handOver.release(e)
	}
	n.core.Abstain(payload, &n.out)
	n.afterStep(&traces.Input{Kind: traces.Abstain, Payload: payload}, 0, nil)
}

// noteRejoined follows each step, so that the notes go in the very commit that ends their cause.
func (n *Node) noteRejoined() {
	if n.isFrozen() && n.core.Tip().Height > n.notes.Freeze.Height {
		n.notes.Freeze = wire.Plan{}
		n.saveNotes()
	}
	if n.notes.Doubt.Heeded && !n.abstains() {
		n.counters.Rejoins++
		n.log.Info("rejoined: this node votes again", "height", n.core.Tip().Height)
		n.notes.Doubt, n.regroup.obstacle = doubt.Doubt{}, ""
		n.saveNotes()
	}
}

// rejoin takes the steps of a node that abstains, or that others plead with. It
// acts only on a state that is on disk, since it tells others of that state.
func (n *Node) rejoin() {
	if !n.isSettled() {
		return
	}
	// The barrier is gone after a restart or a thaw, or if a released peer has confirmed it among others.
	if n.abstains() && !n.isFrozen() && n.pool.Get(n.marker) == nil {
		n.drawMarker()
	}
	n.plead()
	n.answerRollCalls()
	n.coordinate()
}

func (n *Node) isSettled() bool { return n.mayStep() && !n.disk.stateChanged }

// sponsor returns the peer that proposes for a node that abstains, or traces.NoNode.
func (n *Node) sponsor() traces.NodeID {
	h, r := &n.handOver, &n.regroup
	if r.sponsorAt == n.cycle {
		return h.to
	}
	r.sponsorAt = n.cycle
	usable := func(peer traces.NodeID) bool {
		return peer != traces.NoNode && peer != n.cfg.Self && !n.seemsDown(peer) && n.cfg.Transport.Ready(peer)
	}
	if usable(h.to) && !n.handOverFailed() {
		return h.to
	}
	peer := n.core.Pref().Proposer // whose blocks win
	if h.to != traces.NoNode || !usable(peer) {
		peer = n.pickPeer()
	}
	h.to, h.term, h.bytes, h.offeredAt = peer, h.term+1, 0, 0
	return peer
}
