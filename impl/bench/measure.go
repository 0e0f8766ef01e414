package main

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const batchTxs = 500

var small, large = bytes.Repeat([]byte("x"), 128), bytes.Repeat([]byte("x"), 1<<20)

// bench holds the figures so far, and the first failure, after which it measures nothing.
type bench struct {
	ctx     context.Context
	span    time.Duration
	figures figures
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

// side is one system in a comparison.
type side struct {
	*bench
	*cluster
}

// compare takes the figures that both systems have. It ends by killing nodes.
//
// A shared machine can lose a third of its speed from one minute to the next. So both systems are up
// throughout and take turns at each load, and a ratio is only ever of two turns that follow each other.
func compare(sides []side, rounds int) error {
	for _, s := range sides {
		s.run(load{1, s.firstNode, small, time.Second, 5 * time.Second}, s.put)
	}
	for _, turn := range []func(side){
		side.idle,
		func(s side) { s.figures.add("median", s.run(s.small(1, s.firstNode), s.put).medianMillis()) },
		func(s side) { s.figures.add("64-all", s.run(s.small(64, everyNode), s.put).perSecond) },
		func(s side) { s.figures.add("1000-one", s.run(s.small(1000, s.firstNode), s.put).perSecond) },
		func(s side) { s.figures.add("1000-all", s.run(s.small(1000, everyNode), s.put).perSecond) },
	} {
		for range rounds {
			for _, s := range sides {
				if s.findFirst != nil {
					s.err = cmp.Or(s.err, s.findFirst())
				}
				turn(s)
			}
			slices.Reverse(sides) // so that a steady drift favours neither
		}
	}
	for _, s := range sides {
		s.notePeak("memory", s.cluster)
		if err := s.failures(s.cluster); err != nil {
			return fmt.Errorf("%s: %w", filepath.Base(s.processes[0].Path), err)
		}
	}
	return nil
}

func (s side) idle() {
	used, err := s.cpuDuring(func() { time.Sleep(s.span / 2) })
	var all time.Duration
	for _, each := range used {
		all += each
	}
	s.figures.add("idle", 100*all.Seconds()/(s.span/2).Seconds()/members)
	s.err = cmp.Or(s.err, err, s.ctx.Err())
}

func (b *bench) notePeak(figure string, c *cluster) {
	peak, err := c.peakMegabytes()
	b.figures.add(figure, peak)
	b.err = cmp.Or(b.err, err)
}

// failures kills the busiest node, and then another.
func (b *bench) failures(c *cluster) error {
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
	b.figures.add("pause", millis(b.run(load{members - 1, survivor, small, 4 * time.Second, 300 * time.Millisecond}, c.put).pause))

	time.Sleep(2 * time.Second)
	lone := load{1, survivor, small, b.span / 2, 5 * time.Second}
	b.figures.add("one-down", b.run(lone, c.put).medianMillis())
	c.kill(survivor(1))
	// That may have been etcd's new leader.
	b.err = cmp.Or(b.err, retry(b.ctx, func(ctx context.Context) error { return c.put(ctx, survivor(0), small) }))
	time.Sleep(time.Second)
	b.figures.add("two-down", b.run(lone, c.put).medianMillis())
	return b.err
}

func (b *bench) batches(c *becp) error {
	b.figures.add("batch", batchTxs*b.run(b.small(20, everyNode), c.putBatch).perSecond)
	b.notePeak("batch-memory", &c.cluster)
	return b.err
}

// largeWrites has two loads take turns, since the one that runs later finds the page cache fuller.
func (b *bench) largeWrites(c *becp) error {
	few, many := load{8, c.firstNode, large, b.span, 30 * time.Second}, load{40, everyNode, large, b.span, 30 * time.Second}
	for _, l := range []load{few, many, many, few} {
		// A write can take a quarter of the span, so those under way at its end count, and so does their time.
		start := time.Now()
		r := b.run(l, c.put)
		figure := fmt.Sprint("large-", l.clients)
		b.figures.add(figure, float64(len(r.took))/time.Since(start).Seconds())
		b.figures.add(figure+"-median", r.medianMillis())
	}
	b.notePeak("large-memory", &c.cluster)
	return b.err
}

// longRun shows whether memory grows with the ledger.
func (b *bench) longRun(c *becp) error {
	l := b.small(1000, everyNode)
	b.run(l, c.put)
	b.notePeak("memory-1", &c.cluster)
	l.span *= 9
	b.run(l, c.put)
	b.notePeak("memory-10", &c.cluster)
	return b.err
}

// longBatches shows what a growing index of keys costs.
func (b *bench) longBatches(c *becp) error {
	l := b.small(20, everyNode)
	var mean, last float64
	for span := range 10 {
		last = batchTxs * b.run(l, c.putBatch).perSecond
		if mean += last / 10; span == 0 {
			b.figures.add("batch-1", last)
			b.notePeak("batch-memory-1", &c.cluster)
		}
	}
	b.figures.add("batch-10", mean)
	b.figures.add("batch-last", last)
	b.notePeak("batch-memory-10", &c.cluster)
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
	b.figures.add("trace", float64(grown)/members/1e6*(24*time.Hour).Seconds()/b.span.Seconds())
	return nil
}
