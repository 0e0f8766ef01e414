// Package pbft is the normal case of PBFT: the primary's pre-prepare, and then a
// prepare and a commit from every replica to every other.
//
// Like the paper's, it leaves out view changes, checkpoints, retransmission and
// signatures. So it stops with its primary, node 0, and a replica that misses a block stays behind.
package pbft

import (
	"context"
	"slices"
	"time"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/traces"
)

const (
	primary   = 0
	watermark = 16 // heights above its ledger for which a replica takes messages
)

type phase uint8

const (
	prePrepare phase = iota
	prepare
	commit
)

// All copies of a broadcast share one message, so each of the millions in flight is one pointer.
type message struct {
	phase phase
	block *rival.Chain // a pre-prepare carries it, and the others name it
}

type replica struct {
	tip       *rival.Chain
	instances []instance
}

// instance counts the votes for one block. They may arrive before the block does.
type instance struct {
	block                 *rival.Chain
	prePrepared, prepared bool
	prepares, commits     rival.Votes
}

type cluster struct {
	pause    time.Duration
	quorum   int
	replicas []replica
}

// Run simulates PBFT.
func Run(ctx context.Context, cfg simnet.Config, load rival.Load) (simnet.Result, error) {
	if err := rival.Check("pbft", cfg, load, rival.MaxAllToAllNodes); err != nil {
		return simnet.Result{}, err
	}
	return rival.Run(ctx, cfg, &cluster{pause: load.Pause(), quorum: quorum(cfg.Nodes), replicas: make([]replica, cfg.Nodes)})
}

// quorum is 2f+1 of 3f+1. At other sizes it is the fewest that make any two quorums share f+1 replicas.
func quorum(nodes int) int { return (nodes+(nodes-1)/3)/2 + 1 }

func (c *cluster) Start(n *simnet.Node[*message]) {
	c.replicas[n.ID()].tip = rival.Genesis()
	if n.ID() == primary {
		n.SetTimer(0)
	}
}

func (c *cluster) Timer(n *simnet.Node[*message]) {
	c.announce(n, prePrepare, rival.Propose(n, c.replicas[primary].tip, 0))
}

func (c *cluster) announce(n *simnet.Node[*message], p phase, block *rival.Chain) {
	m := &message{p, block}
	n.Broadcast(m)
	c.Receive(n, n.ID(), m)
}

func (c *cluster) Receive(n *simnet.Node[*message], from traces.NodeID, m *message) {
	self := &c.replicas[n.ID()]
	if m.block.Height <= self.tip.Height || m.block.Height > self.tip.Height+watermark {
		return
	}
	in := c.instanceOf(self, m.block)
	switch m.phase {
	case prePrepare:
		in.prePrepared = true
		in.prepares.Add(primary) // its pre-prepare stands for its prepare
		if n.ID() != primary {
			c.announce(n, prepare, m.block)
			return
		}
	case prepare:
		in.prepares.Add(from)
	case commit:
		in.commits.Add(from)
	}
	if !in.prepared && in.prePrepared && in.prepares.Count() >= c.quorum {
		in.prepared = true
		c.announce(n, commit, m.block)
	} else if c.committed(in) {
		c.execute(n)
	}
}

func (c *cluster) instanceOf(self *replica, block *rival.Chain) *instance {
	for i := range self.instances {
		if self.instances[i].block == block {
			return &self.instances[i]
		}
	}
	nodes := len(c.replicas)
	self.instances = append(self.instances, instance{block: block, prepares: rival.NewVotes(nodes), commits: rival.NewVotes(nodes)})
	return &self.instances[len(self.instances)-1]
}

func (c *cluster) committed(in *instance) bool { return in.prepared && in.commits.Count() >= c.quorum }

// execute confirms committed blocks in order of height.
func (c *cluster) execute(n *simnet.Node[*message]) {
	self := &c.replicas[n.ID()]
	for {
		next := slices.IndexFunc(self.instances, func(in instance) bool { return in.block.Below == self.tip && c.committed(&in) })
		if next < 0 {
			return
		}
		self.tip = rival.Confirm(n, self.tip, self.instances[next].block)
		self.instances = slices.Delete(self.instances, next, next+1)
		if n.ID() == primary {
			n.SetTimer(n.Now() + c.pause)
		}
	}
}

func (c *cluster) Size(m *message) int {
	const fixed = rival.HeaderBytes + 2*rival.NumberBytes // with view and height
	if m.phase == prePrepare {
		return fixed + rival.BlockBytes
	}
	return fixed + rival.HashBytes
}
