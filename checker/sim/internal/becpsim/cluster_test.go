package becpsim

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

func smallRun(base traces.Base) Config {
	return Config{
		Network: simnet.Config{Nodes: 160, Duration: 25 * time.Second, Seed: 1, Workers: 1},
		Rules:   traces.Preset(base), BlockInterval: 29, BlockProb: 0.05,
	}
}

// tampered lets a test act just before each delivery.
type tampered struct {
	*cluster
	before func(l *link, p *packet)
}

func (t tampered) Receive(l *link, from traces.NodeID, p *packet) {
	t.before(l, p)
	t.cluster.Receive(l, from, p)
}

// victim is not watched, so a fault there is caught only by the default checks.
const victim = 3

// forget replaces the victim's core with one that has lost all that it knew.
func forget(t *testing.T, c *cluster) {
	fresh, err := core.New(core.Config{Rules: c.cfg.Rules, Members: len(c.nodes), Self: victim, Ledger: &c.nodes[victim].record.ledger})
	require.NoError(t, err)
	c.nodes[victim].core = *fresh
}

func TestPlantedFaultsAreCaught(t *testing.T) {
	forged := core.NewBlock(1, 0, 0, core.Genesis().Hash, traces.Hash{1})
	for name, test := range map[string]struct {
		base  traces.Base
		want  traces.Invariant
		after time.Duration
		plant func(c *cluster, m *traces.Message)
	}{
		"a forged block": {traces.Quorum, traces.Validity, 0, func(_ *cluster, m *traces.Message) {
			m.Slots[0].Block, m.Slots[0].Round = forged, 2
		}},
		"a forged voter": {traces.Quorum, traces.Votes, 0, func(_ *cluster, m *traces.Message) {
			m.Slots[0].Round, m.Slots[0].Voters[0] = 2, 1<<9
		}},
		"a lost ledger": {traces.Repaired, traces.Immutable, 15 * time.Second, func(c *cluster, _ *traces.Message) { forget(t, c) }},
		"a child of another parent": {traces.Paper, traces.PrefChain, 0, func(c *cluster, m *traces.Message) {
			orphan := core.NewBlock(2, 0, 0, forged.Hash, traces.Hash{})
			m.Entries = append(m.Entries[:0], traces.Entry{Block: orphan, ParentProposer: c.nodes[victim].core.Pref().Proposer})
		}},
		"mass made on the way": {traces.Paper, traces.MassConserved, 0, func(_ *cluster, m *traces.Message) { m.V++ }},
		"a malformed message":  {traces.Paper, traces.Conformance, 0, func(_ *cluster, m *traces.Message) { m.Kind = 7 }},
	} {
		t.Run(name, func(t *testing.T) {
			c, err := newCluster(smallRun(test.base))
			require.NoError(t, err)
			require.False(t, c.nodes[victim].watched)
			planted := false
			r, err := c.run(t.Context(), tampered{c, func(l *link, p *packet) {
				if !planted && l.ID() == victim && l.Now() >= test.after {
					planted = true
					test.plant(c, &p.message)
				}
			}})
			require.NoError(t, err)
			require.True(t, planted)
			assert.Contains(t, broken(r), test.want)
		})
	}
}

func TestAChangeThatNoStepOwnsUpToIsCaughtAtTheEnd(t *testing.T) {
	var c *cluster
	cfg := smallRun(traces.Paper)
	cfg.Network.AfterWindow = func(now time.Duration) {
		if now == cfg.Network.Duration {
			forget(t, c)
		}
	}
	c, err := newCluster(cfg)
	require.NoError(t, err)
	r, err := c.run(t.Context(), c)
	require.NoError(t, err)
	assert.Contains(t, broken(r), traces.Immutable)
}

func TestAProposalWithOtherContentThanAskedIsCaught(t *testing.T) {
	cfg := smallRun(traces.Repaired)
	cfg.Network.Duration = time.Second
	c, err := newCluster(cfg)
	require.NoError(t, err)
	r, err := c.run(t.Context(), tampered{c, func(l *link, _ *packet) {
		if n, w := &c.nodes[victim], c.workers[0]; l.ID() == victim {
			n.core.Propose(1, traces.Hash{1}, &w.out)
			c.finishStep(l, n, w, &traces.Input{Kind: traces.Propose, Time: 1, Payload: traces.Hash{2}}, 0)
		}
	}})
	require.NoError(t, err)
	assert.Equal(t, []traces.Invariant{traces.Validity}, broken(r))
}

func broken(r *Result) (names []traces.Invariant) {
	for _, b := range r.Breaks {
		names = append(names, b.Invariant)
	}
	return names
}

// The report calls the default check of mass a sample. This is what it misses.
func TestBlockMassIsJudgedAtWatchedNodesOrWithCheckAll(t *testing.T) {
	for _, test := range []struct {
		node             traces.NodeID
		checkAll, caught bool
	}{{0, false, true}, {victim, false, false}, {victim, true, true}} {
		cfg := smallRun(traces.Paper)
		cfg.Network.Duration, cfg.CheckAll = 2*time.Second, test.checkAll
		c, err := newCluster(cfg)
		require.NoError(t, err)
		r, err := c.run(t.Context(), tampered{c, func(l *link, _ *packet) {
			if l.ID() == test.node {
				c.nodes[test.node].core.Entries()[0].VP++
			}
		}})
		require.NoError(t, err)
		assert.Equal(t, test.caught, len(r.Breaks) == 1 && r.Breaks[0].Invariant == traces.MassConserved, "%+v", test)
	}
}

func TestAStalledNodeBreaksProgress(t *testing.T) {
	cfg := smallRun(traces.Quorum)
	cfg.Network.Nodes = 5
	c, err := newCluster(cfg)
	require.NoError(t, err)
	r, err := c.run(t.Context(), tampered{c, func(l *link, p *packet) {
		if l.ID() == victim {
			p.message.Confirmed, p.message.Slots = nil, nil
		}
	}})
	require.NoError(t, err)
	require.Equal(t, []traces.Invariant{traces.Progress}, broken(r))
	assert.Contains(t, r.Breaks[0].Detail, "node 3 has confirmed up to height 0")
}

func TestBytesAreThoseOfTheEncodedMessages(t *testing.T) {
	for _, base := range traces.Bases() {
		cfg := smallRun(base)
		cfg.Network.Nodes, cfg.Network.Duration = 30, 40*time.Second
		c, err := newCluster(cfg)
		require.NoError(t, err)
		var bytes, omitted int64
		var reader packer
		r, err := c.run(t.Context(), tampered{c, func(l *link, p *packet) {
			frame, err := wire.Encode(&wire.Gossip{Message: reader.unpack(p, c.spent), Peers: c.nodes[p.message.From].peers.Peers()})
			require.NoError(t, err)
			if l.Now() < cfg.Network.Duration {
				bytes, omitted = bytes+int64(len(frame)), omitted+int64(p.omitted)
			}
		}})
		require.NoError(t, err)
		assert.Equal(t, bytes, r.Bytes, base)
		assert.Equal(t, base == traces.Paper, omitted > 0)
	}
}

func TestPackingLosesNothing(t *testing.T) {
	var blocks []*traces.Block
	for b := core.Genesis(); len(blocks) < 4; blocks = append(blocks, b) {
		b = core.NewBlock(b.Height+1, 0, 0, b.Hash, traces.Hash{})
	}
	var k packer
	var spent []traces.Entry
	var p packet
	// Each pair of bits says whether an entry is spent, holds mass, is unconfirmed or is absent.
	for shape := range 2 * 256 {
		sent := traces.Message{Kind: traces.Pull, From: 1, To: 2, V: 3, W: 4}
		for i, b := range blocks {
			if kind := shape >> (2 * i) & 3; kind < 3 {
				sent.Entries = append(sent.Entries, traces.Entry{Block: b, Phase: traces.Confirmed - traces.Phase(kind/2), Mass: traces.Mass{WA: uint64(kind % 2)}})
			}
		}
		k.pack(&p, sent.Clone(), spent)
		spent = k.extend(spent)
		require.Equal(t, fmt.Sprint(sent), fmt.Sprint(*k.unpack(&p, spent)))
	}
	assert.NotEmpty(t, spent)
}

func TestWatchedNodesAreAsManyAsReported(t *testing.T) {
	for _, members := range []int{1, 7, 8, 9, 1000, 1001} {
		watched := 0
		for id := range traces.NodeID(members) {
			if isWatched(id, members) {
				watched++
			}
		}
		assert.Equal(t, min(members, WatchedNodes), watched)
	}
}
