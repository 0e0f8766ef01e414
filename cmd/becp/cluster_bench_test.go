//go:build full

package main

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
)

const benchTxBytes = 128

// BenchmarkCluster sends b.N transactions over HTTP to five node processes with
// fsync on, at the default cycle. Each client waits for a confirmation before it sends the next.
func BenchmarkCluster(b *testing.B) {
	for _, load := range []struct {
		name          string
		clients       int
		keyed, traced bool
	}{
		{"light", 1, false, false},
		{"light-traced", 1, false, true},
		{"heavy", 1500, false, false},
		{"heavy-keyed", 1500, true, false},
		{"heavy-traced", 1500, false, true},
	} {
		b.Run(load.name, func(b *testing.B) {
			const nodes = 5
			c := startRealCluster(b, nodes, load.traced)
			c.ctx = b.Context()
			c.submit(0, "the nodes have met")
			cpu := c.totalCPU()
			var sent atomic.Int64
			var peakEarly, peak float64
			stopWatching := c.watchMemory(func(megabytes float64) {
				if peak = max(peak, megabytes); sent.Load() <= int64(b.N/10) {
					peakEarly = peak
				}
			}, 0, 1, 2, 3, 4)

			b.ResetTimer()
			latencies := make([]time.Duration, b.N)
			group, ctx := errgroup.WithContext(c.ctx)
			for id := range load.clients {
				group.Go(func() error {
					for n := sent.Add(1) - 1; n < int64(b.N); n = sent.Add(1) - 1 {
						node, key := id%nodes, ""
						if load.clients < nodes {
							node = int(n % nodes)
						}
						if load.keyed {
							key = fmt.Sprint(n)
						}
						start := time.Now()
						if _, err := c.clients[node].Submit(ctx, key, fmt.Appendf(nil, "%0*d", benchTxBytes, n)); err != nil {
							return err
						}
						latencies[n] = time.Since(start)
					}
					return nil
				})
			}
			require.NoError(b, group.Wait())
			b.StopTimer()
			stopWatching()

			slices.Sort(latencies)
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "tx/s")
			b.ReportMetric(latencies[b.N/2].Seconds()*1e3, "median-ms")
			b.ReportMetric(latencies[b.N*99/100].Seconds()*1e3, "p99-ms")
			b.ReportMetric((c.totalCPU()-cpu)*1e6/float64(b.N), "node-cpu-µs/tx")
			b.ReportMetric(peakEarly, "first-tenth-MB")
			b.ReportMetric(peak, "peak-MB")
		})
	}
}

// BenchmarkRejoin times a node that comes back b.N blocks behind, while clients keep the others busy.
func BenchmarkRejoin(b *testing.B) {
	const absent, clients = 2, 64
	c := startRealCluster(b, 3, false, "--cycle", "2ms")
	c.ctx = b.Context()
	c.kill(absent)
	ctx, stopLoad := context.WithCancel(c.ctx)
	var load errgroup.Group
	defer func() {
		stopLoad()
		require.NoError(b, load.Wait())
	}()
	for id := range clients {
		load.Go(func() error {
			for ctx.Err() == nil {
				if _, err := c.clients[id%absent].Submit(ctx, "", make([]byte, benchTxBytes)); err != nil && ctx.Err() == nil {
					return err
				}
				time.Sleep(time.Duration(id) * 200 * time.Microsecond) // so that every cycle finds work
			}
			return nil
		})
	}
	c.until("the others are far ahead", func() bool { return c.status(0).Height >= uint64(b.N) })

	b.ResetTimer()
	c.restart(absent)
	var peak float64
	stopWatching := c.watchMemory(func(megabytes float64) { peak = max(peak, megabytes) }, absent)
	require.GreaterOrEqual(b, c.submit(absent, "back").Height, uint64(b.N))
	b.StopTimer()
	stopWatching()
	txs, err := c.metric(absent, "becp_transactions_confirmed_total")
	require.NoError(b, err)
	b.ReportMetric(b.Elapsed().Seconds(), "s")
	b.ReportMetric(txs, "txs")
	b.ReportMetric(peak, "peak-MB")
}

func (c *realCluster) totalCPU() (seconds float64) {
	for i := range c.clients {
		used, err := c.metric(i, "process_cpu_seconds_total")
		require.NoError(c.tb, err)
		seconds += used
	}
	return seconds
}

// watchMemory samples the resident memory of nodes, once more when it is stopped.
func (c *realCluster) watchMemory(sample func(megabytes float64), nodes ...int) (stop func()) {
	ctx, cancel := context.WithCancel(c.ctx)
	var watcher errgroup.Group
	watcher.Go(func() error {
		for last := false; !last; {
			select {
			case <-ctx.Done():
				last = true
			case <-time.After(250 * time.Millisecond):
			}
			for _, i := range nodes {
				size, err := c.metric(i, "process_resident_memory_bytes")
				if err != nil {
					return err
				}
				sample(size / 1e6)
			}
		}
		return nil
	})
	return func() {
		cancel()
		require.NoError(c.tb, watcher.Wait())
	}
}
