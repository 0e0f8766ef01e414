package sim

import (
	"context"

	"github.com/becp/becp/checker/internal/baseline"
	"github.com/becp/becp/checker/internal/baseline/avalanche"
	"github.com/becp/becp/checker/internal/baseline/paxos"
	"github.com/becp/becp/checker/internal/baseline/pbft"
	"github.com/becp/becp/checker/internal/baseline/raft"
	"github.com/becp/becp/checker/internal/baseline/snowman"
	"github.com/becp/becp/checker/internal/simnet"
)

var rivals = map[Protocol]func(context.Context, simnet.Config, baseline.Load) (simnet.Result, error){
	Paxos: paxos.Run, Raft: raft.Run, PBFT: pbft.Run, Snowman: snowman.Run, Avalanche: avalanche.Run,
}

func runRival(ctx context.Context, network simnet.Config, o *Options) (simnet.Result, error) {
	return rivals[o.Protocol](ctx, network, baseline.Load{BlockInterval: o.BlockInterval, BlockProb: o.BlockProb})
}
