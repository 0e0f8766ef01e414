package node

import (
	"errors"
	"fmt"

	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// ErrForked is the answer of a node that has met a peer whose confirmed chain conflicts with its
// own. It cannot tell which is right, so it acknowledges nothing more. Blocks still serves its chain.
var ErrForked = errors.New("the chain has forked")

// ForgetFork lets a stopped node serve again, once every member of the other chain has been given a new store.
// It reports whether the node knew of a fork.
func ForgetFork(s store.Store) (knew bool, err error) {
	err = ledger.EditNotes(s, func(notes *ledger.Notes) error {
		knew, notes.Fork = notes.Fork.Height > 0, ledger.Fork{}
		return nil
	})
	return knew, err
}

// checkChain holds a peer's confirmed blocks against the ledger. Whichever of two nodes is
// ahead, both find a fork: one in the other's tip, and one in the parent of the first block of a pull.
func (n *Node) checkChain(from traces.NodeID, m *traces.Message) {
	head, linked := n.ledger.Head(), n.cfg.Rules.ParentHash && n.cfg.Rules.InOrder
	for _, b := range m.Confirmed {
		height, theirs := b.Height, b.Hash
		if height == head.Height+1 && linked {
			height, theirs = head.Height, b.Parent
		}
		if height == 0 || height > head.Height || n.notes.Fork.Height > 0 {
			return
		}
		if ours := n.ledger.At(height); ours != nil && ours.Hash != theirs {
			n.notes.Fork = ledger.Fork{Height: height, Ours: ours.Hash, Theirs: theirs, Peer: from}
			n.saveNotes()
			n.raiseFork()
		}
	}
}

// raiseFork stops the node's promises. It goes on gossiping, so that the others learn of the fork too.
func (n *Node) raiseFork() {
	if f := &n.notes.Fork; f.Height > 0 {
		n.log.Error("the chain has forked: a peer has confirmed another block, so this node acknowledges nothing more; see docs/guides/backup.md",
			"height", f.Height, "ours", f.Ours.String(), "theirs", f.Theirs.String(), "peer", f.Peer)
		close(n.forked)
	}
}

// errForked needs no lock, since the note does not change once n.forked is closed.
func (n *Node) errForked() error {
	if !isClosed(n.forked) {
		return nil
	}
	f := &n.notes.Fork
	return fmt.Errorf("%w: at height %d this node has confirmed %v, and node %d has confirmed %v", ErrForked, f.Height, f.Ours, f.Peer, f.Theirs)
}
