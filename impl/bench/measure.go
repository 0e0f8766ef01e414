package main

import (
	"bytes"
	"context"
	"os"
	"slices"
	"time"
)

const batchTxs = 500

var small, large = bytes.Repeat([]byte("x"), 128), bytes.Repeat([]byte("x"), 1<<20)

// bench holds the figures so far, and the first failure, after which it measures nothing.
type bench struct {
	ctx     context.Context
	span    time.Duration
	figures map[string]float64
	err     error
}

func (b *bench) run(l load, put func(context.Context, int, []byte) error) (r result) {
	if b.err == nil {
		r, b.err = l.run(b.ctx, put)
	}
	if b.err != nil {
		r.took = []time.Duration{0}
	}
	return r
}

func (b *bench) small(clients int, node func(int) int) load {
	return load{clients, node, small, b.span, 5 * time.Second}
}

func everyNode(client int) int { return client % members }

func (c *cluster) firstNode(int) int { return c.first }

// compare takes the figures that both systems have. It ends by killing a node.
func (b *bench) compare(c *cluster) error {
	b.run(load{1, c.firstNode, small, time.Second, 5 * time.Second}, c.put)
	idle, err := c.cpuDuring(func() { time.Sleep(b.span) })
	if err != nil {
		return err
	}
	for _, used := range idle {
		b.figures["idle"] += 100 * used.Seconds() / b.span.Seconds() / members
	}
	b.figures["median"] = b.run(b.small(1, c.firstNode), c.put).medianMillis()
	b.figures["64-all"] = b.run(b.small(64, everyNode), c.put).perSecond
	b.figures["1000-one"] = b.run(b.small(1000, c.firstNode), c.put).perSecond
	b.figures["1000-all"] = b.run(b.small(1000, everyNode), c.put).perSecond
	if b.figures["memory"], err = c.peakMegabytes(); err != nil {
		return err
	}

	// A client at the first node makes it the one that proposes, and so the busiest, as etcd's leader is.
	time.Sleep(2 * time.Second)
	b.run(load{1, c.firstNode, small, 200 * time.Millisecond, 5 * time.Second}, c.put)
	used, err := c.cpuDuring(func() { b.run(load{members, everyNode, small, time.Second, 5 * time.Second}, c.put) })
	if err != nil {
		return err
	}
	busiest := slices.Index(used, slices.Max(used))
	survivor := func(client int) int { return (busiest + 1 + client) % members }
	defer time.AfterFunc(500*time.Millisecond, func() { c.kill(busiest) }).Stop()
	b.figures["pause"] = millis(b.run(load{members - 1, survivor, small, 4 * time.Second, 300 * time.Millisecond}, c.put).pause)

	time.Sleep(2 * time.Second)
	lone := load{1, survivor, small, b.span / 2, 5 * time.Second}
	b.figures["one-down"] = b.run(lone, c.put).medianMillis()
	c.kill(survivor(1))
	time.Sleep(time.Second)
	b.figures["two-down"] = b.run(lone, c.put).medianMillis()
	return b.err
}

func (b *bench) batches(c *becp) (err error) {
	b.figures["batch"] = batchTxs * b.run(b.small(20, everyNode), c.putBatch).perSecond
	if b.figures["batch-memory"], err = c.peakMegabytes(); err != nil {
		return err
	}
	return b.err
}

func (b *bench) largeWrites(c *becp) (err error) {
	b.figures["large-8"] = b.run(load{8, c.firstNode, large, b.span, 30 * time.Second}, c.put).perSecond
	r := b.run(load{40, everyNode, large, b.span, 30 * time.Second}, c.put)
	b.figures["large-40"], b.figures["large-40-median"] = r.perSecond, r.medianMillis()
	if b.figures["large-memory"], err = c.peakMegabytes(); err != nil {
		return err
	}
	return b.err
}

// longRun shows whether memory grows with the ledger.
func (b *bench) longRun(c *becp) (err error) {
	l := b.small(1000, everyNode)
	b.run(l, c.put)
	if b.figures["memory-1"], err = c.peakMegabytes(); err != nil {
		return err
	}
	l.span *= 9
	b.run(l, c.put)
	if b.figures["memory-10"], err = c.peakMegabytes(); err != nil {
		return err
	}
	return b.err
}

// longBatches shows what a growing index of keys costs.
func (b *bench) longBatches(c *becp) (err error) {
	l := b.small(20, everyNode)
	l.span *= 10
	b.figures["batch-10"] = batchTxs * b.run(l, c.putBatch).perSecond
	if b.figures["batch-memory-10"], err = c.peakMegabytes(); err != nil {
		return err
	}
	return b.err
}

func (b *bench) idleTrace(dir string) error {
	time.Sleep(3 * time.Second) // for the nodes to come to rest
	grown := int64(0)
	for _, sign := range []int64{-1, +1} {
		for i := range members {
			info, err := os.Stat(tracePath(dir, i))
			if err != nil {
				return err
			}
			grown += sign * info.Size()
		}
		if sign < 0 {
			time.Sleep(b.span)
		}
	}
	b.figures["trace"] = float64(grown) / members / 1e6 * (24 * time.Hour).Seconds() / b.span.Seconds()
	return nil
}
