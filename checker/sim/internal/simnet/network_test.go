package simnet

import (
	"context"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

// gossip pushes to random peers each period, and answers each push. Each node
// folds all that it sees into a digest, so any change of order shows.
type gossip struct {
	period    time.Duration
	fanout    int
	nodes     []gossipNode
	onReceive func(n *Node[ping], from traces.NodeID, m ping)
}

type gossipNode struct {
	digest    uint64
	clock     time.Duration
	backwards bool
}

type ping struct {
	sent time.Duration
	to   traces.NodeID
	push bool
}

func (g *gossip) see(n *Node[ping], value uint64) {
	node := &g.nodes[n.ID()]
	node.digest = node.digest*1_000_003 + value + uint64(n.Now())
	node.backwards = node.backwards || n.Now() < node.clock
	node.clock = n.Now()
}

func (g *gossip) Start(n *Node[ping]) { n.SetTimer(time.Duration(n.Rand().IntN(int(MinDelay)))) }
func (g *gossip) Size(ping) int       { return 10 }

func (g *gossip) Timer(n *Node[ping]) {
	g.see(n, 0)
	for range g.fanout {
		to := traces.NodeID(n.Rand().IntN(len(g.nodes)))
		n.Send(to, ping{n.Now(), to, true})
	}
	n.SetTimer(n.Now() + g.period)
}

func (g *gossip) Receive(n *Node[ping], from traces.NodeID, m ping) {
	g.see(n, uint64(from)+uint64(m.sent))
	if g.onReceive != nil {
		g.onReceive(n, from, m)
	}
	if m.push {
		n.Send(from, ping{n.Now(), from, false})
	}
}

func runGossip(t testing.TB, cfg Config, g *gossip) (*Network[ping], Result) {
	net, err := New[ping](cfg)
	require.NoError(t, err)
	g.nodes = make([]gossipNode, cfg.Nodes)
	return net, net.Run(t.Context(), g)
}

func TestResultDependsOnSeedAndNotOnWorkers(t *testing.T) {
	faults := Config{
		Loss: 0.1, Crashes: []Crash{{At: time.Second, Fraction: 0.2}},
		Partitions: []Partition{{From: time.Second / 2, Until: time.Second, Fraction: 0.3}},
	}
	for name, cfg := range map[string]Config{"uniform": {}, "heavy tail": {ParetoAlpha: 0.7}, "constant": {ParetoAlpha: math.Inf(1)}, "faults": faults} {
		t.Run(name, func(t *testing.T) {
			run := func(seed uint64, workers int) ([]gossipNode, Result) {
				cfg.Nodes, cfg.Duration, cfg.Seed, cfg.Workers = 101, 2020*time.Millisecond, seed, workers
				g := &gossip{period: 30 * time.Millisecond, fanout: 2}
				net, result := runGossip(t, cfg, g)
				inFlight := int64(0)
				for to, m := range net.InFlight {
					require.Equal(t, m.to, to)
					inFlight++
				}
				require.Equal(t, result.Sent, result.Messages+result.Lost+inFlight, "every message is accounted for")
				require.Equal(t, 10*result.Messages, result.Bytes)
				for _, node := range g.nodes {
					require.False(t, node.backwards, "each node's events come in order of time")
				}
				return g.nodes, result
			}
			nodes, result := run(1, 1)
			for _, workers := range []int{2, 7} {
				again, resultAgain := run(1, workers)
				assert.Equal(t, nodes, again)
				assert.Equal(t, result, resultAgain)
			}
			other, _ := run(2, 1)
			assert.NotEqual(t, nodes, other)
		})
	}
}

func TestDelaysFollowTheirDistribution(t *testing.T) {
	for alpha, mean := range map[float64]float64{0: 0.1, 4: 0.05 * 4 / 3, 8: 0.05 * 8 / 7} {
		var sum, count float64
		shortest, longest := Never, time.Duration(0)
		runGossip(t, Config{Nodes: 50, Duration: 10 * time.Second, Workers: 1, ParetoAlpha: alpha}, &gossip{
			period: 100 * time.Millisecond, fanout: 5,
			onReceive: func(n *Node[ping], _ traces.NodeID, m ping) {
				delay := n.Now() - m.sent
				sum, count, shortest, longest = sum+delay.Seconds(), count+1, min(shortest, delay), max(longest, delay)
				if n.ID() != m.to {
					t.Errorf("a message for node %d reached node %d", m.to, n.ID())
				}
			},
		})
		assert.InEpsilon(t, mean, sum/count, 0.01)
		assert.GreaterOrEqual(t, shortest, MinDelay)
		assert.Equal(t, alpha == 0, longest < MaxUniformDelay)
	}
}

func TestParetoTableIsCloseToExact(t *testing.T) {
	random := NewRand(1, 1)
	for _, alpha := range []float64{1, 4, 8} {
		p := newPareto(alpha)
		for range 20_000 {
			bits := random.Uint64()
			require.InEpsilon(t, 0.05/math.Pow(float64(bits)/(1<<64), 1/alpha), p.delay(bits).Seconds(), 1e-4)
		}
	}
}

func TestLossTakesItsShare(t *testing.T) {
	_, result := runGossip(t, Config{Nodes: 100, Duration: 10 * time.Second, Loss: 0.3}, &gossip{period: MinDelay, fanout: 1})
	assert.InDelta(t, 0.3, float64(result.Lost)/float64(result.Sent), 0.01)
}

func TestCrashedNodesStop(t *testing.T) {
	g := &gossip{period: MinDelay, fanout: 1}
	crashes := []Crash{{At: time.Second, Fraction: 0.25}, {At: 0, Fraction: 0.1}}
	net, result := runGossip(t, Config{Nodes: 100, Duration: 2 * time.Second, Crashes: crashes}, g)
	assert.Equal(t, 65, result.Live)
	for id, node := range g.nodes {
		stop := min(net.StopsAt(traces.NodeID(id)), 2*time.Second)
		assert.True(t, node.clock <= stop && node.clock >= stop-MinDelay, "node %d stops at %v, and last acted at %v", id, stop, node.clock)
	}
}

func TestPartitionCutsAndHeals(t *testing.T) {
	cut := Partition{From: time.Second, Until: 2 * time.Second, Nodes: []traces.NodeID{0, 1, 2}}
	var crossed, stayed [3]int // by second
	runGossip(t, Config{Nodes: 10, Duration: 3 * time.Second, Workers: 1, Partitions: []Partition{cut}}, &gossip{
		period: MinDelay, fanout: 3,
		onReceive: func(n *Node[ping], from traces.NodeID, _ ping) {
			if (from < 3) != (n.ID() < 3) {
				crossed[n.Now()/time.Second]++
			} else {
				stayed[n.Now()/time.Second]++
			}
		},
	})
	assert.Zero(t, crossed[1])
	assert.Positive(t, min(crossed[0], crossed[2], stayed[1]))
}

// burst has every node send numbered messages to node 0 at one instant.
type burst struct{ got []int }

func (b *burst) Timer(*Node[int]) {}
func (b *burst) Size(int) int     { return 0 }
func (b *burst) Start(n *Node[int]) {
	for i := range 100 {
		n.Send(0, 100*int(n.ID())+i)
	}
}
func (b *burst) Receive(_ *Node[int], _ traces.NodeID, m int) { b.got = append(b.got, m) }

func TestEqualTimesGoBySenderThenOrderOfSending(t *testing.T) {
	net, err := New[int](Config{Nodes: 9, Duration: time.Second, Workers: 3, ParetoAlpha: math.Inf(1)})
	require.NoError(t, err)
	var b burst
	net.Run(t.Context(), &b)
	assert.Len(t, b.got, 900)
	assert.IsIncreasing(t, b.got)
}

func TestCancellingEndsTheRunAtThatWindow(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	net, err := New[ping](Config{Nodes: 10, Duration: time.Hour, AfterWindow: func(now time.Duration) {
		if now == time.Second {
			cancel()
		}
	}})
	require.NoError(t, err)
	result := net.Run(ctx, &gossip{period: MinDelay, fanout: 1, nodes: make([]gossipNode, 10)})
	assert.True(t, result.Interrupted)
	assert.Equal(t, time.Second, result.Elapsed)
	assert.Positive(t, result.Messages)
}

func TestBadSettingsAreRefusedByName(t *testing.T) {
	for want, change := range map[string]func(*Config){
		"nodes must be from 1 to the limit": func(c *Config) { c.Nodes = MaxNodes + 1 },
		"duration":                          func(c *Config) { c.Duration = 0 },
		"workers":                           func(c *Config) { c.Workers = -1 },
		"Pareto":                            func(c *Config) { c.ParetoAlpha = math.NaN() },
		"loss":                              func(c *Config) { c.Loss = math.NaN() },
		"before the start":                  func(c *Config) { c.Crashes = []Crash{{At: -1}} },
		"fraction of nodes in a crash":      func(c *Config) { c.Crashes = []Crash{{Fraction: 2}} },
		"names node 3":                      func(c *Config) { c.Partitions = []Partition{{Until: 1, Nodes: []traces.NodeID{3}}} },
		"end after it starts":               func(c *Config) { c.Partitions = []Partition{{From: 2, Until: 1}} },
	} {
		cfg := Config{Nodes: 3, Duration: time.Second}
		change(&cfg)
		_, err := New[int](cfg)
		assert.ErrorContains(t, err, want)
	}
}

// BenchmarkEngine has the traffic of BECP and of Snowman at 1,000 nodes, with no protocol behind it.
func BenchmarkEngine(b *testing.B) {
	for name, fanout := range map[string]int{"sparse": 1, "dense": 20} {
		b.Run(name, func(b *testing.B) {
			var messages int64
			for b.Loop() {
				cfg := Config{Nodes: 1000, Duration: 300 * time.Second / time.Duration(fanout)}
				_, result := runGossip(b, cfg, &gossip{period: 351 * time.Millisecond, fanout: fanout})
				messages += result.Messages
			}
			b.ReportMetric(float64(b.Elapsed())/float64(messages), "ns/message")
		})
	}
}
