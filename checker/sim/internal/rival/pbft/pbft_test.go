package pbft

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/traces"
)

func run(t *testing.T, cfg simnet.Config) simnet.Result {
	result, err := Run(t.Context(), cfg, rival.PaperLoad())
	require.NoError(t, err)
	return result
}

func TestABlockCostsTwoMessagesForEachPair(t *testing.T) {
	result := run(t, simnet.Config{Nodes: 100, Duration: 45 * time.Second})
	assert.Equal(t, 5, result.Blocks)
	assert.EqualValues(t, 5*2*100*99, result.Messages)
	assert.InDelta(t, 0.335, result.Latency, 0.01)
}

func TestQuorumsShareAnHonestReplicaAndSurviveTheFaulty(t *testing.T) {
	for nodes := 1; nodes <= 100; nodes++ {
		f, q := (nodes-1)/3, quorum(nodes)
		assert.Greater(t, 2*q-nodes, f)
		assert.LessOrEqual(t, 2*(q-1)-nodes, f, "no smaller quorum would do")
		assert.LessOrEqual(t, q, nodes-f)
	}
}

func TestItSurvivesFBackupsButNotOneMoreNorThePrimary(t *testing.T) {
	blocksWithout := func(stopped ...traces.NodeID) int {
		return run(t, simnet.Config{Nodes: 7, Duration: 25 * time.Second, Crashes: []simnet.Crash{{At: 5 * time.Second, Nodes: stopped}}}).Blocks
	}
	assert.Equal(t, 3, blocksWithout(1, 2))
	assert.Equal(t, 1, blocksWithout(1, 2, 3))
	assert.Equal(t, 1, blocksWithout(primary))
}

func TestVotesThatOvertakeTheirBlockStillCount(t *testing.T) {
	result, err := Run(t.Context(), simnet.Config{Nodes: 10, Duration: 60 * time.Second, ParetoAlpha: 2}, rival.Load{BlockInterval: 1})
	require.NoError(t, err)
	assert.Empty(t, result.Breaks)
	assert.Greater(t, result.Blocks, 80)
}
