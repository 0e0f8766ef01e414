//go:build full

package main

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

var (
	benchNodes     = flag.Int("nodes", 200, "the processes of BenchmarkSize")
	benchCommittee = flag.Int("committee", 15, "the seats of BenchmarkSize")
)

// BenchmarkSize starts many node processes with a committee, sends b.N transactions, and then measures each node at rest.
func BenchmarkSize(b *testing.B) {
	const rest = 10 * time.Second
	rules := filepath.Join(b.TempDir(), "rules.toml")
	text := fmt.Sprintf("version = 2\nbase = \"quorum\"\nfresh-pull = true\ncommittee = %d\n", *benchCommittee)
	require.NoError(b, os.WriteFile(rules, []byte(text), 0o600))
	c := startRealCluster(b, *benchNodes, false, "--cycle", benchCycle.String(), "--rules", rules)
	c.ctx = b.Context()

	var latencies []float64
	var height uint64
	for n := 0; b.Loop(); n++ {
		start := time.Now()
		height = c.submit(n*37%*benchNodes, fmt.Sprint(n)).Height
		latencies = append(latencies, time.Since(start).Seconds())
	}
	b.ReportMetric(latencies[0], "first-tx-s")
	b.ReportMetric(slices.Sorted(slices.Values(latencies))[len(latencies)/2], "median-tx-s")
	want, err := c.clients[(len(latencies)-1)*37%*benchNodes].Blocks(c.ctx, height, 1)
	require.NoError(b, err)
	for i := range c.clients {
		c.until("every node has the chain", func() bool { return c.status(i).Height >= height })
		got, err := c.clients[i].Blocks(c.ctx, height, 1)
		require.NoError(b, err)
		require.Equal(b, want.Blocks, got.Blocks)
	}

	cpu, start := c.totalCPU(), time.Now()
	time.Sleep(rest)
	window := time.Since(start)
	b.ReportMetric((c.totalCPU()-cpu)*100/window.Seconds()/float64(*benchNodes), "idle-cpu-%")
	for _, m := range []struct {
		name, unit string
		scale      float64
	}{{"becp_peers_connected", "peers", 1}, {"process_open_fds", "files", 1}, {"process_resident_memory_bytes", "MB", 1e6}} {
		var values []float64
		for i := range c.clients {
			value, err := c.metric(i, m.name)
			require.NoError(b, err)
			values = append(values, value/m.scale)
		}
		slices.Sort(values)
		b.ReportMetric(values[len(values)/2], "median-"+m.unit)
		b.ReportMetric(values[len(values)-1], "most-"+m.unit)
	}
}
