package node_test

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// startCluster runs nodes on real files and the system's clock.
func startCluster(t testing.TB, members int, cycle time.Duration) []*node.Node {
	nodes := make([]*node.Node, members)
	for i := range nodes {
		id := identity(members)
		id.Self = traces.NodeID(i)
		file, _ := newFile(t, id)
		n, err := node.New(node.Config{Identity: id, Cycle: cycle, Store: file, Transport: inProcess{id.Self, nodes}})
		require.NoError(t, err)
		t.Cleanup(func() { assert.NoError(t, n.Close()) })
		nodes[i] = n
	}
	for _, n := range nodes {
		n.Start()
	}
	return nodes
}

// Every method at once, from many goroutines. It is meant for the race detector too.
func TestConcurrentClients(t *testing.T) {
	const clients, each = 12, 4
	nodes := startCluster(t, 3, 2*time.Millisecond)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	var group sync.WaitGroup
	for client := range clients {
		group.Go(func() {
			writer, reader := nodes[client%3], nodes[(client+1)%3]
			for i := range each {
				key := fmt.Sprint(client/2, i) // Two clients race with each key.
				ticket, err := writer.Submit(key, []byte(key))
				if !assert.NoError(t, err) || !assert.NoError(t, ticket.Accept(ctx)) {
					return
				}
				receipt, err := ticket.Wait(ctx)
				assert.NoError(t, err)
				_, err = reader.Barrier(ctx)
				assert.NoError(t, err)
				found, _ := reader.Lookup(ticket.ID)
				assert.Equal(t, receipt, found)
				if blocks, _ := reader.Blocks(receipt.Height, 1); assert.Len(t, blocks, 1) {
					assert.Equal(t, key, string(blocks[0].Txs[receipt.Index].Data))
				}
			}
		})
	}
	group.Wait()
	_, err := nodes[0].Barrier(ctx)
	require.NoError(t, err)
	assert.EqualValues(t, clients/2*each, nodes[0].Status().Counters.TxsConfirmed)
}

// BenchmarkEmbedded is five nodes in one process with fsync on: the node without QUIC and HTTP.
func BenchmarkEmbedded(b *testing.B) {
	for _, keyed := range []bool{false, true} {
		b.Run(fmt.Sprintf("keyed=%v", keyed), func(b *testing.B) {
			const clients = 2000
			nodes, data := startCluster(b, 5, 10*time.Millisecond), make([]byte, 128)
			var sent atomic.Int64
			var group sync.WaitGroup
			b.ResetTimer()
			for client := range clients {
				group.Go(func() {
					for i := sent.Add(1); i <= int64(b.N); i = sent.Add(1) {
						key := ""
						if keyed {
							key = fmt.Sprint(i)
						}
						ticket, err := nodes[client%len(nodes)].Submit(key, data)
						if err == nil {
							_, err = ticket.Wait(b.Context())
						}
						if err != nil {
							b.Error(err)
							return
						}
					}
				})
			}
			group.Wait()
			b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "tx/s")
			fetched := uint64(0)
			for _, n := range nodes {
				fetched += n.Status().Counters.BytesFetched
			}
			b.ReportMetric(float64(fetched)/float64(b.N), "fetched-B/tx")
		})
	}
}

// BenchmarkStart recovers a node from ledgers ten times apart.
func BenchmarkStart(b *testing.B) {
	for _, blocks := range []int{200, 2000} {
		const txs = 1000
		b.Run(fmt.Sprintf("txs=%d", blocks*txs), func(b *testing.B) {
			file, _ := newFile(b, identity(1))
			cfg := node.Config{Identity: identity(1), Cycle: time.Second, Store: file}
			r, data := newRig(b, cfg), string(make([]byte, 128))
			for range blocks {
				for range txs {
					r.submit("", data)
				}
				r.cycle()
			}
			b.ReportAllocs()
			for b.Loop() {
				_, err := node.New(cfg)
				require.NoError(b, err)
			}
		})
	}
}
