package rival

import (
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// Chain is a block with its ancestors. It never changes, and each block has
// exactly one, so chains are shared and compared by pointer. A message that
// carries the last few blocks of a chain holds the Chain and their number.
type Chain struct {
	traces.Block
	Below *Chain // nil under genesis
}

var genesis = &Chain{Block: *core.Genesis()}

// Genesis is the chain that every node starts from.
func Genesis() *Chain { return genesis }

// Propose makes the node's own child of a block. Its time must tell it from the node's other children of that block.
func Propose[M any](n *simnet.Node[M], parent *Chain, time uint64) *Chain {
	c := &Chain{*core.NewBlock(parent.Height+1, n.ID(), time, parent.Hash, traces.Hash{}), parent}
	n.Proposed(&c.Block)
	return c
}

// UpTo returns the part of the chain that ends at a height, or all of a shorter one.
func (c *Chain) UpTo(height uint64) *Chain {
	for c.Height > height {
		c = c.Below
	}
	return c
}

// Extends reports whether the chain is the other one, or continues it.
func (c *Chain) Extends(other *Chain) bool { return c.UpTo(other.Height) == other }

// Confirm appends to the node's ledger, which ends at tip, the blocks of c above that height, and returns the new tip.
// It does not ask whether they fit: that is for the ledger checks to judge.
func Confirm[M any](n *simnet.Node[M], tip, c *Chain) *Chain {
	if c.Height <= tip.Height {
		return tip
	}
	Confirm(n, tip, c.Below)
	n.Confirmed(&c.Block)
	return c
}
