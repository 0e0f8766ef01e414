package node

import (
	"context"

	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/traces"
)

// Blocks adds no block once its answer has this many bytes.
const maxReadBytes = 4 << 20

// Tx is a confirmed transaction.
type Tx struct {
	ID   TxID
	Data []byte // not to be changed
}

// Block is a confirmed block. One that only carried a barrier has no Txs.
type Block struct {
	traces.Block
	Txs []Tx
}

func (n *Node) served() (height uint64, grown <-chan struct{}) {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.disk.head.Height, n.disk.grown
}

// Blocks returns confirmed blocks from a height on, at most limit of them, and
// none if the chain is not that high. The first block has height 1.
// MaxReadBlocks and a bound of some 4 MiB may cut the answer short, but never to nothing.
//
// It shows what this node has on disk, which may lag; see Barrier.
func (n *Node) Blocks(from uint64, limit int) ([]Block, error) {
	if isClosed(n.done) {
		return nil, n.errStopped()
	}
	var blocks []Block
	top, _ := n.served()
	for height, size := max(from, 1), 0; height <= top && len(blocks) < min(limit, MaxReadBlocks) && size < maxReadBytes; height++ {
		header, body, err := ledger.ReadBlock(n.cfg.Store, height)
		if err != nil {
			return nil, err
		}
		b := Block{*header, make([]Tx, 0, body.Count)}
		for _, t := range body.All() {
			if !t.ID.IsBarrier() {
				b.Txs = append(b.Txs, Tx(t))
			}
		}
		blocks, size = append(blocks, b), size+len(body.Bytes)
	}
	return blocks, nil
}

// WaitHeight returns once Blocks serves the given height.
func (n *Node) WaitHeight(ctx context.Context, height uint64) error {
	for {
		top, grown := n.served()
		if top >= height {
			return nil
		}
		if err := n.await(ctx, grown, nil); err != nil {
			return err
		}
	}
}

// Lookup says where a transaction was confirmed. The height is 0 for one that is
// pending here. One that has not reached this node yet gives ErrUnknownTx.
// A node that has been removed gives ErrRemoved in place of a pending one.
// If this node had accepted other bytes than those that were confirmed with the key, the receipt comes with ErrKeyReused.
func (n *Node) Lookup(id TxID) (Receipt, error) {
	n.mu.Lock()
	defer n.unlock()
	return n.lookup(id)
}

// LookupKeyed is Lookup, and for a confirmed transaction with a key it also returns the bytes that the key stands for. They are not to be changed.
func (n *Node) LookupKeyed(id TxID) (receipt Receipt, data []byte, err error) {
	n.mu.Lock()
	defer n.unlock()
	if receipt, err = n.lookup(id); receipt.Height > 0 && id.IsKeyed() {
		if data = n.ledger.TxAt(id, ledger.Place{Height: receipt.Height, Index: receipt.Index}); !n.healthy() {
			return Receipt{}, nil, n.errStopped()
		}
	}
	return receipt, data, err
}

func (n *Node) lookup(id TxID) (Receipt, error) {
	if n.stage >= stopping {
		return Receipt{}, n.errStopped()
	}
	if err := n.errForked(); err != nil {
		return Receipt{}, err
	}
	n.followChain()
	place := n.ledger.Find(id, 0)
	displaced := place.Height > 0 && id.IsKeyed() && n.ledger.WasDisplaced(id)
	switch {
	case !n.healthy():
		return Receipt{}, n.errStopped()
	case id.IsBarrier(), place.Height == 0 && n.pool.Get(id) == nil && !n.pool.Carried(id):
		return Receipt{}, ErrUnknownTx
	case place.Height == 0 && n.ownRole() == Removed: // It would say "pending" for ever, whatever became of it.
		return Receipt{}, ErrRemoved
	case place.Height > n.disk.head.Height:
		return Receipt{ID: id}, nil
	case displaced:
		return Receipt{id, place.Height, place.Index}, ErrKeyReused
	}
	return Receipt{id, place.Height, place.Index}, nil
}
