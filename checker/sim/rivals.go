package sim

import (
	"context"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/rival/avalanche"
	"github.com/becp/becp/checker/sim/internal/rival/paxos"
	"github.com/becp/becp/checker/sim/internal/rival/pbft"
	"github.com/becp/becp/checker/sim/internal/rival/raft"
	"github.com/becp/becp/checker/sim/internal/rival/snowman"
	"github.com/becp/becp/checker/sim/internal/simnet"
)

var rivals = map[Protocol]func(context.Context, simnet.Config, rival.Load) (simnet.Result, error){
	Paxos: paxos.Run, Raft: raft.Run, PBFT: pbft.Run, Snowman: snowman.Run, Avalanche: avalanche.Run,
}

func runRival(ctx context.Context, network simnet.Config, o *Options) (simnet.Result, error) {
	return rivals[o.Protocol](ctx, network, rival.Load{BlockInterval: o.BlockInterval, BlockProb: o.BlockProb})
}
