package raft

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/rival/rivaltest"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/traces"
)

// counted tallies messages by kind. It needs a single worker.
type counted struct {
	*cluster
	kinds [refused + 1]int
}

func (c *counted) Receive(n *simnet.Node[message], from traces.NodeID, m message) {
	c.kinds[m.kind]++
	c.cluster.Receive(n, from, m)
}

// The paper's count is n² + 939n, of which n² + n is its election. The rest of ours is the same.
func TestOnlyTheElectionPartsFromThePublishedCount(t *testing.T) {
	const nodes = 1000
	c := &counted{cluster: newCluster(nodes, rival.PaperLoad())}
	result := rivaltest.Run(t, simnet.Config{Nodes: nodes, Duration: 300 * time.Second, Seed: 1, Workers: 1}, c)
	election, rest := c.kinds[requestVote]+c.kinds[vote], c.kinds[appendEntries]+c.kinds[appended]+c.kinds[refused]
	t.Logf("%d messages in %d elections, and %d after them", election, c.nodes[0].term, rest)
	assert.Equal(t, 29, result.Blocks)
	assert.InEpsilon(t, 938*nodes, rest, 0.03)
	assert.Less(t, election, nodes*nodes)
}

func TestThePublishedTimeoutsAloneElectNobodyAmongAThousand(t *testing.T) {
	c := newCluster(1000, rival.PaperLoad())
	c.maxDoublings = 0
	result := rivaltest.Run(t, simnet.Config{Nodes: 1000, Duration: 20 * time.Second, Seed: 1}, c)
	t.Logf("%d messages in %d elections", result.Messages, c.nodes[0].term)
	assert.Greater(t, c.nodes[0].term, uint32(15))
	assert.Zero(t, result.Proposals)
}

func TestHeartbeatsKeepALeaderAndItsCrashElectsAnother(t *testing.T) {
	run := func(seconds time.Duration, crashes ...simnet.Crash) (*cluster, simnet.Result) {
		c := newCluster(5, rival.PaperLoad())
		return c, rivaltest.Run(t, simnet.Config{Nodes: 5, Duration: seconds * time.Second, Crashes: crashes}, c)
	}
	early, _ := run(20)
	late, _ := run(100)
	assert.Equal(t, early.nodes[0].term, late.nodes[0].term)

	var leaders []traces.NodeID
	for id, n := range early.nodes {
		if n.leader != nil {
			leaders = append(leaders, traces.NodeID(id))
		}
	}
	assert.Len(t, leaders, 1)
	_, result := run(100, simnet.Crash{At: 20 * time.Second, Nodes: leaders})
	assert.GreaterOrEqual(t, result.Blocks, 9)
	assert.Empty(t, result.Breaks)
}

// credulous plants the classic fault: votes go to candidates whose logs are behind.
type credulous struct{ *cluster }

func (c credulous) Receive(n *simnet.Node[message], from traces.NodeID, m message) {
	if m.kind == requestVote {
		m.log = c.nodes[n.ID()].log
	}
	c.cluster.Receive(n, from, m)
}

func TestTheLedgerChecksCatchPlantedFaults(t *testing.T) {
	busy := rival.Load{BlockInterval: 1}
	assert.True(t, rivaltest.Disagrees(t, func(nodes int) simnet.Protocol[message] {
		c := newCluster(nodes, busy)
		c.quorum = 2
		return c
	}), "a minority for a quorum")
	assert.True(t, rivaltest.Disagrees(t, func(nodes int) simnet.Protocol[message] {
		return credulous{newCluster(nodes, busy)}
	}), "votes for stale logs")
}
