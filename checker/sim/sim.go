// Package sim runs timed, deterministic simulations of BECP and of the five protocols that its paper compares it with.
//
// Start from [Defaults], which is the paper's experiment, change what you need, and call [Run]. For BECP every
// node is the production core, and the invariants are judged as it runs. The network is random and not
// hostile, so a run says what is likely, where the fuzzer says what is possible. [RunSeeds] repeats a
// simulation from many seeds, and gives the share of runs that break each invariant.
//
// # What is judged
//
// By default each invariant is judged on these steps:
//
//   - agreement, ledger-chain: every confirmation, for the rivals too.
//   - pref-chain, immutable, validity: every step that changes durable state, since no other can break them.
//   - votes: a sample: those steps, and every step of 8 nodes.
//   - refinement: a sample: every step of 8 nodes, and at the others the guards that count no votes. The order
//     of rival blocks is never judged.
//   - mass: a sample: every step of 8 nodes, and the cluster's SSEP total at the end.
//
// # Measurements
//
// The JSON of a report has these fields:
//
//   - blocks, most_blocks: heights confirmed by the live node that has fewest, and by the node that has most.
//   - throughput: blocks for each simulated second.
//   - latency_s: the mean time from a block's making to its confirmation, over all nodes; blocks never
//     confirmed do not count.
//   - last_confirmed_s: when any node last confirmed, which shows a stall.
//   - messages, lost: delivered; and lost to chance, a partition or a crash.
//   - bytes: of the delivered messages in the real wire format, without transport overhead.
//   - fork_calls: discarded blocks, averaged over the pairs of node and height that had any.
//   - checks: for each invariant: claimed, verdict, and the scope on which it was judged.
package sim

import (
	"context"
	"fmt"
	"runtime/metrics"
	"time"

	"github.com/becp/becp/checker/sim/internal/becpsim"
	"github.com/becp/becp/checker/sim/internal/simnet"
)

// Run simulates a cluster. The same options give the same report. If ctx ends
// first, the report covers the time reached, and its verdict is not Holds.
func Run(ctx context.Context, o Options) (*Report, error) {
	if err := o.validate(); err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	network := o.network()
	network.AfterWindow = func(now time.Duration) {
		if o.Progress != nil {
			o.Progress(min(now, o.Duration), o.Duration)
		}
		if o.MaxMemory > 0 && now%memoryPeriod == 0 && heapBytes() > o.MaxMemory {
			stop(memoryError(o.MaxMemory))
		}
	}

	if o.Protocol != BECP {
		result, err := runRival(ctx, network, &o)
		if err != nil {
			return nil, err
		}
		return rivalReport(&o, &result, context.Cause(ctx)), nil
	}
	result, err := becpsim.Run(ctx, becpsim.Config{
		Network: network, Rules: o.Rules, BlockInterval: o.BlockInterval, BlockProb: o.BlockProb,
		CheckAll: o.CheckAll, TraceDir: o.TraceDir,
	})
	if err != nil {
		return nil, err
	}
	return becpReport(&o, result, context.Cause(ctx)), nil
}

// memoryPeriod is the simulated time between looks at the heap.
const memoryPeriod = 5 * simnet.MinDelay

type memoryError uint64

func (limit memoryError) Error() string {
	return fmt.Sprintf("over the memory limit of %d MiB", uint64(limit)>>20)
}

func heapBytes() uint64 {
	sample := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}
	metrics.Read(sample)
	return sample[0].Value.Uint64()
}
