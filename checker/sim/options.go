package sim

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/internal/textfile"
	"github.com/becp/becp/traces"
)

// Protocol names a consensus protocol.
type Protocol string

// BECP and the five rivals that its paper compares it with.
const (
	BECP      Protocol = "becp"
	Paxos     Protocol = "paxos"
	Raft      Protocol = "raft"
	PBFT      Protocol = "pbft"
	Snowman   Protocol = "snowman"
	Avalanche Protocol = "avalanche"
)

// Protocols lists what Run can simulate.
func Protocols() []Protocol { return []Protocol{BECP, Paxos, Raft, PBFT, Snowman, Avalanche} }

// Limits of Options.
const (
	MaxNodes         = simnet.MaxNodes
	MaxBlockInterval = 1_000_000
)

// Options describes one run. Start from Defaults.
type Options struct {
	Protocol Protocol
	Nodes    int
	Duration time.Duration // simulated
	Seed     uint64

	BlockInterval int     // cycles between chances to propose
	BlockProb     float64 // that a node takes each chance

	// ParetoAlpha is the shape of the delay 0.05/u^(1/α) s. At 0 the delay is uniform in [0.05, 0.15) s.
	ParetoAlpha float64
	Loss        float64 // the chance that each message is lost
	Crashes     []Crash
	Partitions  []Partition

	// For BECP only.
	Rules    traces.Rules
	CheckAll bool   // judge every invariant on every step of every node
	TraceDir string // if set, receives a trace of each node, in place of an earlier simulation's

	// Workers is the number of goroutines, with 0 for one on each CPU. The result does not depend on it.
	Workers int
	// MaxMemory ends the run as inconclusive once the process's heap has more bytes. 0 is no limit.
	MaxMemory uint64
	// Progress, if set, is told the simulated time as it passes.
	Progress func(reached, total time.Duration)
}

// Crash stops nodes for good.
type Crash struct {
	At       time.Duration
	Fraction float64         // of all nodes, drawn from those that no other Crash stops
	Nodes    []traces.NodeID // stopped as well
}

// Partition cuts some nodes off from the rest during [From, Until).
type Partition struct {
	From, Until time.Duration
	Fraction    float64         // of all nodes, drawn at random
	Nodes       []traces.NodeID // cut off with them
}

// Defaults returns the paper's experiment at 1,000 nodes.
func Defaults() Options {
	return Options{
		Protocol: BECP, Rules: traces.Preset(traces.Paper), Nodes: 1000, Duration: 300 * time.Second,
		BlockInterval: 29, BlockProb: 0.05,
	}
}

func (o *Options) validate() error {
	switch {
	case !slices.Contains(Protocols(), o.Protocol):
		return textfile.Unknown("protocol", o.Protocol, Protocols())
	case o.BlockInterval < 1 || o.BlockInterval > MaxBlockInterval:
		return fmt.Errorf("the block interval must be from 1 to the limit of %d cycles, not %d", MaxBlockInterval, o.BlockInterval)
	case !(o.BlockProb >= 0 && o.BlockProb <= 1):
		return fmt.Errorf("the block probability must be from 0 to 1, not %v", o.BlockProb)
	case o.Protocol != BECP && o.TraceDir != "":
		return errors.New("only becp writes traces")
	}
	network := o.network()
	return network.Validate()
}

func (o *Options) network() simnet.Config {
	cfg := simnet.Config{
		Nodes: o.Nodes, Duration: o.Duration, Seed: o.Seed, Workers: o.Workers, ParetoAlpha: o.ParetoAlpha, Loss: o.Loss,
	}
	for _, crash := range o.Crashes {
		cfg.Crashes = append(cfg.Crashes, simnet.Crash(crash))
	}
	for _, partition := range o.Partitions {
		cfg.Partitions = append(cfg.Partitions, simnet.Partition(partition))
	}
	return cfg
}
