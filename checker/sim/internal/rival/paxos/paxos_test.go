package paxos

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/rival/rivaltest"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/traces"
)

func TestABlockCostsFiveMessagesForEachOtherNode(t *testing.T) {
	result := rivaltest.Run(t, simnet.Config{Nodes: 200, Duration: 300 * time.Second}, newCluster(200, rival.PaperLoad()))
	assert.Equal(t, 29, result.Blocks)
	assert.EqualValues(t, 29*5*199, result.Messages)
	assert.InDelta(t, 0.3, result.Latency, 0.01, "accept, accepted and decide")
}

func TestItNeedsAMajorityAndNoParticularNode(t *testing.T) {
	blocksWithout := func(stopped ...traces.NodeID) int {
		cfg := simnet.Config{Nodes: 5, Duration: 100 * time.Second, Crashes: []simnet.Crash{{Nodes: stopped}}}
		return rivaltest.Run(t, cfg, newCluster(5, rival.PaperLoad())).Blocks
	}
	assert.GreaterOrEqual(t, blocksWithout(0, 1), 7)
	assert.Zero(t, blocksWithout(0, 1, 2))
}

// forgetful plants the classic fault: promises do not tell what was accepted.
type forgetful struct{ *cluster }

func (f forgetful) Receive(n *simnet.Node[message], from traces.NodeID, m message) {
	if m.kind == promise {
		m.acceptedBallot, m.value = 0, nil
	}
	f.cluster.Receive(n, from, m)
}

func TestTheLedgerChecksCatchPlantedFaults(t *testing.T) {
	busy := rival.Load{BlockInterval: 1}
	assert.True(t, rivaltest.Disagrees(t, func(nodes int) simnet.Protocol[message] {
		c := newCluster(nodes, busy)
		c.quorum = 2
		return c
	}), "a minority for a quorum")
	assert.True(t, rivaltest.Disagrees(t, func(nodes int) simnet.Protocol[message] {
		return forgetful{newCluster(nodes, busy)}
	}), "promises that hide accepted values")
}
