// Package becpsim runs a cluster of impl/core on the simulated network, and judges it as it goes.
package becpsim

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// startSpread is the time within which every node takes its first cycle.
const startSpread = 50 * time.Millisecond

// MaxQuorumNodes bounds a run under quorum without a committee. Its voter sets take memory in the square of the nodes.
const MaxQuorumNodes = 200_000

// Config describes one run.
type Config struct {
	Network       simnet.Config
	Rules         traces.Rules
	BlockInterval int     // cycles between chances to propose
	BlockProb     float64 // that a node takes each chance
	CheckAll      bool    // judge every step of every node whole
	TraceDir      string  // if set, receives a trace of each node
}

// Result is what a run measured and checked. The metrics cover Network.Duration;
// the breaks and the counts of steps also cover the check of progress that follows it.
type Result struct {
	simnet.Result
	ForkCalls float64 // discarded blocks for each (node, height) that had any
	Coverage
	Stories map[traces.Invariant][]string // what led to each break
}

// cluster is the simnet.Protocol.
type cluster struct {
	cfg     Config
	quorum  bool
	hot     hotBytes
	net     *simnet.Network[*packet]
	nodes   []node
	workers []*worker
	facts   facts
	spent   []traces.Entry // the shares that packets leave out; it grows between windows
	stories map[traces.Invariant][]string

	settling     bool          // the measured time is over
	lastProposer traces.NodeID // the only node that proposes then, or NoNode
}

// Run simulates the cluster. If ctx ends first, the result covers the time reached.
func Run(ctx context.Context, cfg Config) (*Result, error) {
	c, err := newCluster(cfg)
	if err != nil {
		return nil, err
	}
	return c.run(ctx, c)
}

func newCluster(cfg Config) (*cluster, error) {
	c := &cluster{
		cfg: cfg, quorum: cfg.Rules.Base == traces.Quorum,
		facts: newFacts(&cfg.Rules, cfg.Network.Nodes), stories: map[traces.Invariant][]string{},
	}
	if c.quorum && int64(cfg.Network.Nodes)*int64(c.facts.seats) > MaxQuorumNodes*MaxQuorumNodes {
		return nil, fmt.Errorf("under quorum, nodes must be at most the limit of %d, not %d, unless a small committee keeps the voter sets small",
			MaxQuorumNodes, cfg.Network.Nodes)
	}
	network := cfg.Network
	network.Sparse, network.AfterWindow = true, c.afterWindow
	var err error
	if c.net, err = simnet.New[*packet](network); err != nil {
		return nil, err
	}
	c.hot = hotBytesOf(&cfg)
	for range c.net.Workers() {
		c.workers = append(c.workers, &worker{})
	}
	c.nodes = make([]node, network.Nodes)
	for id := range c.nodes {
		if err := c.initNode(traces.NodeID(id)); err != nil {
			return nil, err
		}
	}
	if cfg.TraceDir != "" {
		if err := c.openTraces(); err != nil {
			return nil, errors.Join(err, c.closeTraces(0))
		}
	}
	return c, nil
}

func (c *cluster) initNode(id traces.NodeID) error {
	n, members := &c.nodes[id], len(c.nodes)
	n.watched = c.cfg.CheckAll || isWatched(id, members)
	n.record = &record{}
	started, err := core.New(core.Config{
		Rules: c.cfg.Rules, Members: members, Self: id, Ledger: &n.record.ledger, ReportLoss: n.watched,
	})
	if err != nil {
		return err
	}
	n.core = *started
	n.core.State(&n.record.judged)
	if !c.quorum {
		seeds := simnet.NewRand(c.cfg.Network.Seed, uint64(2*members)+uint64(id))
		peers, err := core.NewPeerCache(id, members, seeds.Uint64())
		if err != nil {
			return err
		}
		n.peers = *peers
	}
	return nil
}

// run takes the protocol apart from the cluster, so that tests can put a fault between them.
func (c *cluster) run(ctx context.Context, protocol simnet.Protocol[*packet]) (*Result, error) {
	r := &Result{Result: c.net.Run(ctx, protocol), Stories: c.stories}
	r.ForkCalls = c.forkCalls()
	r.Progress = c.checkProgress(ctx, protocol, r)
	c.checkFinalStates()
	c.checkSizeMass()
	c.tellNewBreaks()
	r.Breaks = c.net.Breaks()
	c.countCoverage(&r.Coverage)
	return r, c.closeTraces(c.net.Now())
}

func (c *cluster) afterWindow(now time.Duration) {
	for _, w := range c.workers {
		c.facts.learn(&w.judge.news)
		c.spent = w.packer.extend(c.spent)
	}
	c.tellNewBreaks()
	if report := c.cfg.Network.AfterWindow; report != nil {
		report(now)
	}
}

func (c *cluster) forkCalls() float64 {
	var discards, heights int
	for id := range c.nodes {
		forks := &c.nodes[id].record.forks
		discards += forks.discards
		heights += forks.heights()
	}
	if heights == 0 {
		return 0
	}
	return float64(discards) / float64(heights)
}
