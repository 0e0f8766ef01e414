package nodesim

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/becp/becp/checker/internal/linear"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// transaction is what the clients know of one.
type transaction struct {
	value string // unique, and the start of data
	key   string
	data  []byte

	promised   bool // a node accepted or confirmed it
	acceptedBy []*member
	receipt    node.Receipt
}

func valueOf(data []byte) string { return string(bytes.TrimRight(data, " ")) }

// client makes one call at a time, each to a random node.
type client struct {
	*world
	id       int
	height   uint64 // the highest that it has read
	call     *call
	finished bool
}

// call is a request that waits for its answer.
type call struct {
	at *process
	// answered reports whether the call has ended, and if so goes on from there.
	answered func() bool
}

// ended makes a ticket's methods poll.
var ended = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

func (c *client) rest() { c.after(c.upTo(2*cycle), c.next) }

func (c *client) next() {
	if c.finished = c.healed; c.finished {
		return
	}
	switch kind := c.random.IntN(10); {
	case kind < 3:
		c.submit(c.newTx(true))
	case kind < 4:
		c.submit(c.newTx(false))
	case kind < 7:
		c.accept(c.newTx(kind == 4))
	case kind < 9 || len(c.txs) == 0:
		c.read(c.anyMember().process, max(c.height, 3)-2, c.patience())
	default:
		c.revisit(oneOf(c.random, c.txs...))
	}
}

func (c *client) newTx(keyed bool) *transaction {
	t := &transaction{value: fmt.Sprint("tx", len(c.txs))}
	if keyed {
		t.key = "key of " + t.value
	}
	t.data = append([]byte(t.value), bytes.Repeat([]byte{' '}, c.random.IntN(c.MaxTxBytes))...)
	c.txs = append(c.txs, t)
	return t
}

// patience is often too short, so that retries race the first try.
func (c *client) patience() time.Duration { return oneOf(c.random, 3*cycle, 20*cycle, 100*cycle) }

func (c *client) await(p *process, patience time.Duration, answered func() bool, giveUp func()) {
	this := &call{p, answered}
	c.call = this
	c.after(patience, func() {
		if c.call == this {
			c.call = nil
			giveUp()
		}
	})
	c.poll(p)
}

func (c *client) poll(p *process) {
	if this := c.call; this != nil && this.at == p && !p.dead && this.answered() {
		c.call = nil
		c.rest()
	}
}

func (p *process) reachable() bool { return !p.dead && p.pausedUntil <= p.world.now }

// offer gives a transaction to a node. The ticket is nil if the node did not take it.
func (c *client) offer(t *transaction) (*process, *node.Ticket, linear.Pending) {
	p := c.anyMember().process
	if !p.reachable() {
		return p, nil, linear.Pending{}
	}
	pending := c.history.Submit(c.id, int(p.Self), t.value)
	ticket, err := p.node.Submit(t.key, t.data)
	switch {
	case errors.Is(err, node.ErrPoolFull):
		c.saw("pool full")
	case errors.Is(err, node.ErrForked) && !c.Rules.Claimed(traces.AgreementOnChain): // These rules may fork, and the node has noticed.
	case err != nil && !errors.Is(err, node.ErrStopped) && !errors.Is(err, node.ErrRemoved):
		c.violate(ExactlyOnce, "node %d refused %s: %v", p.Self, t.value, err)
	}
	if err != nil {
		pending.Refused()
	}
	return p, ticket, pending
}

// submit waits for a confirmation. With a key it tries node after node.
func (c *client) submit(t *transaction) {
	giveUp := c.rest
	if t.key != "" && !c.healed {
		giveUp = func() {
			c.saw("retry")
			c.after(c.upTo(cycle), func() { c.submit(t) })
		}
	}
	p, ticket, pending := c.offer(t)
	if ticket == nil {
		giveUp()
		return
	}
	c.await(p, c.patience(), func() bool {
		receipt, err := ticket.Wait(ended)
		if err == nil {
			pending.Confirmed(linear.Position{Height: receipt.Height, Index: receipt.Index})
			t.promised, t.receipt = true, receipt
		}
		return err == nil
	}, giveUp)
}

// accept waits only for the node's promise.
func (c *client) accept(t *transaction) {
	p, ticket, _ := c.offer(t)
	if ticket == nil {
		c.rest()
		return
	}
	c.await(p, c.patience(), func() bool {
		accepted := ticket.Accept(ended) == nil
		if accepted {
			c.saw("accepted")
			t.promised, t.acceptedBy = true, append(t.acceptedBy, p.member)
		}
		return accepted
	}, c.rest)
}

// revisit submits an old transaction again, long after it may have been confirmed.
func (c *client) revisit(t *transaction) {
	if t.key == "" {
		c.rest()
		return
	}
	c.saw("late retry")
	c.submit(t)
}

func (c *client) read(p *process, from uint64, patience time.Duration) {
	if !p.reachable() {
		c.rest()
		return
	}
	pending, passed := c.history.Read(c.id, int(p.Self), from), func() bool { return true }
	if !c.LocalReads {
		ticket, err := p.node.SubmitBarrier()
		if err != nil {
			c.rest()
			return
		}
		passed = func() bool {
			_, err := ticket.Wait(ended)
			return err == nil
		}
	}
	c.await(p, patience, func() bool {
		if !passed() {
			return false
		}
		if blocks, err := p.node.Blocks(from, node.MaxReadBlocks); err == nil {
			var through uint64
			if len(blocks) > 0 {
				if c.height = blocks[len(blocks)-1].Height; c.height < p.node.Status().Height {
					through = c.height
				}
			}
			pending.Saw(entriesOf(blocks), through)
		}
		return true
	}, c.rest)
}

func entriesOf(blocks []node.Block) (entries []linear.Entry) {
	for _, b := range blocks {
		for i, t := range b.Txs {
			entries = append(entries, linear.Entry{Position: linear.Position{Height: b.Height, Index: i}, Value: valueOf(t.Data)})
		}
	}
	return entries
}
