//go:build full

package nemesis

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/chaos/internal/relay"
	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/daemon"
)

// BenchmarkLatency times b.N transactions of each client on five traced nodes that are 50 ms apart.
func BenchmarkLatency(b *testing.B) {
	const nodes, roundTrip = 5, 50 * time.Millisecond
	program := filepath.Join(b.TempDir(), "becp")
	output, err := exec.CommandContext(b.Context(), "go", "build", "-o", program, "github.com/becp/becp/cmd/becp").CombinedOutput()
	require.NoError(b, err, "%s", output)
	c, err := Start(b.Context(), Config{Program: program, Dir: b.TempDir(), Nodes: nodes, Rules: daemon.DefaultRules()})
	require.NoError(b, err)
	defer func() { _ = c.Stop() }() // It reports the nodes that were killed.
	c.relay.Set(relay.Faults{Latency: roundTrip / 2})

	for down := range 3 {
		if down > 0 {
			require.NoError(b, c.processes[down].Kill())
		}
		up := slices.Delete(slices.Clone(c.Nodes), 1, 1+down)
		for _, at := range [][]daemon.Member{up[:1], up} {
			time.Sleep(2 * time.Second) // for the last hand-over to end
			submitAt(b, at, 5)
			b.Run(fmt.Sprintf("down=%d/writers=%d", down, len(at)), func(b *testing.B) {
				took := submitAt(b, at, b.N)
				b.ReportMetric(took[len(took)/2].Seconds()*1e3, "median-ms")
				b.ReportMetric(took[len(took)-1].Seconds()*1e3, "longest-ms")
			})
		}
	}
}

// submitAt runs one client at each node, and returns the times of all their transactions in rising order.
func submitAt(b *testing.B, nodes []daemon.Member, each int) []time.Duration {
	took := make([]time.Duration, len(nodes)*each)
	var clients sync.WaitGroup
	for i, node := range nodes {
		clients.Go(func() {
			for j := range each {
				start := time.Now()
				_, err := (&client.Client{URL: node.API}).Submit(b.Context(), "", make([]byte, 128))
				assert.NoError(b, err)
				took[i*each+j] = time.Since(start)
			}
		})
	}
	clients.Wait()
	slices.Sort(took)
	return took
}
