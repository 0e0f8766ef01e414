//go:build full

package main

import (
	"bufio"
	"bytes"
	"context"
	"flag"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"github.com/becp/becp/impl/daemon"
)

const benchTxBytes = 128

var (
	benchCycle   = flag.Duration("cycle", daemon.DefaultCycle, "the cycle of BenchmarkCluster")
	benchClients = flag.Int("clients", 1000, "the clients of BenchmarkCluster under heavy load")
)

// BenchmarkCluster sends b.N transactions over HTTP to five node processes with
// fsync on. Each client waits for a confirmation before it sends the next.
func BenchmarkCluster(b *testing.B) {
	for _, load := range []struct {
		name          string
		clients       int
		keyed, traced bool
	}{
		{"light", 1, false, false},
		{"light-traced", 1, false, true},
		{"heavy", *benchClients, false, false},
		{"heavy-keyed", *benchClients, true, false},
		{"heavy-traced", *benchClients, false, true},
	} {
		b.Run(load.name, func(b *testing.B) {
			const nodes = 5
			c := startRealCluster(b, nodes, load.traced, "--cycle", benchCycle.String())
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
			var group errgroup.Group
			for id := range load.clients {
				group.Go(func() error {
					var connections [nodes]plainConnection
					defer func() {
						for i := range connections {
							connections[i].close()
						}
					}()
					for n := sent.Add(1) - 1; n < int64(b.N); n = sent.Add(1) - 1 {
						node := id % nodes
						if load.clients < nodes {
							node = int(n % nodes)
						}
						start := time.Now()
						if err := connections[node].submit(c.clients[node].URL, n, load.keyed); err != nil {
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

// plainConnection submits over one kept-alive connection. The clients share their cores
// with the nodes, and net/http's would take a third of them.
type plainConnection struct {
	net.Conn
	answers *bufio.Reader
	request []byte
}

func (p *plainConnection) submit(url string, n int64, keyed bool) (err error) {
	if p.Conn == nil {
		if p.Conn, err = net.Dial("tcp", strings.TrimPrefix(url, "http://")); err != nil {
			return err
		}
		p.answers = bufio.NewReaderSize(p.Conn, 512)
	}
	p.request = append(p.request[:0], "POST /v1/tx HTTP/1.1\r\nHost: localhost\r\n"...)
	if keyed {
		p.request = fmt.Appendf(p.request, "Idempotency-Key: %d\r\n", n)
	}
	p.request = fmt.Appendf(p.request, "Content-Length: %[1]d\r\n\r\n%0[1]*[2]d", benchTxBytes, n)
	if _, err := p.Write(p.request); err != nil {
		return err
	}
	for { // to the body, which is one line of JSON
		switch line, err := p.answers.ReadSlice('\n'); {
		case err != nil:
			return err
		case bytes.Contains(line, []byte(`"status":"confirmed"`)):
			return nil
		case line[0] == '{':
			return fmt.Errorf("refused: %s", line)
		}
	}
}

func (p *plainConnection) close() {
	if p.Conn != nil {
		_ = p.Close()
	}
}

// BenchmarkRejoin times a node that comes back b.N blocks behind, while clients keep the others busy.
func BenchmarkRejoin(b *testing.B) {
	const absent, clients = 2, 16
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
				time.Sleep(time.Duration(id) * 500 * time.Microsecond) // so that every cycle finds work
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
