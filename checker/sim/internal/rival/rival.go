// Package rival holds what the paper's five rivals share: the load, blocks that
// know their parents, vote counting and message sizes. Each rival is a package below it.
package rival

import (
	"context"
	"fmt"
	"time"

	"github.com/becp/becp/checker/sim/internal/simnet"
)

// The paper's timing.
const (
	startSpread = 50 * time.Millisecond

	// The paper's T_block is 10 s, which protocols that run in cycles round up to 29 of them.
	paperBlockTime     = 10 * time.Second
	paperBlockInterval = 29
)

// Sizes on the wire, in bytes. The rivals have no codec, so their fields count at fixed widths.
const (
	HeaderBytes = 9  // kind, sender and receiver
	NumberBytes = 8  // a height, term, ballot or round
	HashBytes   = 32 // a block's name
	BlockBytes  = 84 // a block's header
)

// Limits that keep a run's messages in flight within a few gigabytes.
const (
	MaxAllToAllNodes = 10_000  // PBFT and Raft, in which many nodes write to all others at once
	MaxPollingNodes  = 100_000 // Snowman and Avalanche
)

// Load says how often blocks are proposed.
type Load struct {
	BlockInterval int     // in cycles
	BlockProb     float64 // each node's chance to propose in each interval; a leader always does
}

// PaperLoad is the load of the paper's experiment.
func PaperLoad() Load { return Load{BlockInterval: paperBlockInterval, BlockProb: 0.05} }

// Pause is how long a leader waits between one decision and its next proposal.
func (l Load) Pause() time.Duration {
	longest := int(simnet.MaxDuration/paperBlockTime+1) * paperBlockInterval // outlasts any run, and cannot overflow
	return time.Duration(min(l.BlockInterval, longest)) * paperBlockTime / paperBlockInterval
}

// proposes reports whether a node of a leaderless protocol proposes in a cycle, counted from 0.
func (l Load) proposes(cycle uint32, r *simnet.Rand) bool {
	return cycle == 0 || int(cycle)%l.BlockInterval == 0 && r.Float64() < l.BlockProb
}

// Check refuses a run whose settings are out of range, before anything is allocated for it.
func Check(protocol string, cfg simnet.Config, load Load, maxNodes int) error {
	switch {
	case load.BlockInterval < 1:
		return fmt.Errorf("the block interval must be 1 cycle or more, not %d", load.BlockInterval)
	case !(load.BlockProb >= 0 && load.BlockProb <= 1):
		return fmt.Errorf("the block probability must be from 0 to 1, not %v", load.BlockProb)
	case cfg.Nodes > maxNodes:
		return fmt.Errorf("%s is simulated up to the limit of %d nodes, not %d", protocol, maxNodes, cfg.Nodes)
	}
	return cfg.Validate()
}

// Run runs a protocol on a new network.
func Run[M any](ctx context.Context, cfg simnet.Config, p simnet.Protocol[M]) (simnet.Result, error) {
	net, err := simnet.New[M](cfg)
	if err != nil {
		return simnet.Result{}, err
	}
	return net.Run(ctx, p), nil
}
