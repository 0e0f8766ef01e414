package simnet

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

// script has node 0 propose at the start, and each node confirm its list of blocks, one a second.
type script struct {
	proposals []*traces.Block
	ledgers   [][]*traces.Block
}

func (s *script) Receive(*Node[int], traces.NodeID, int) {}
func (s *script) Size(int) int                           { return 0 }

func (s *script) Start(n *Node[int]) {
	if n.ID() == 0 {
		for _, b := range s.proposals {
			n.Proposed(b)
		}
	}
	n.SetTimer(time.Second)
}

func (s *script) Timer(n *Node[int]) {
	if ledger, i := s.ledgers[n.ID()], int(n.Now()/time.Second)-1; i < len(ledger) {
		n.Confirmed(ledger[i])
		n.SetTimer(n.Now() + time.Second)
	}
}

func (s *script) run(t *testing.T, crashes ...Crash) Result {
	net, err := New[int](Config{Nodes: len(s.ledgers), Duration: 10 * time.Second, Crashes: crashes})
	require.NoError(t, err)
	return net.Run(t.Context(), s)
}

func childOf(parent *traces.Block, proposer traces.NodeID) *traces.Block {
	return core.NewBlock(parent.Height+1, proposer, 0, parent.Hash, traces.Hash{})
}

func TestLedgerChecksCatchPlantedFaults(t *testing.T) {
	a1, b1 := childOf(core.Genesis(), 0), childOf(core.Genesis(), 1)
	a2, b2 := childOf(a1, 0), childOf(b1, 1)
	a3 := childOf(a2, 0)
	altered := *a1
	altered.Payload[0] = 1

	type ledgers = [][]*traces.Block
	type names = []traces.Invariant
	for name, test := range map[string]struct {
		ledgers ledgers
		want    names
	}{
		"a node lags":            {ledgers{{a1, a2}, {a1}}, nil},
		"two nodes disagree":     {ledgers{{a1}, {b1}}, names{traces.AgreementOnChain}},
		"a wrong parent":         {ledgers{{a1, b2}}, names{traces.LedgerChain}},
		"a skipped height":       {ledgers{{a1, a3}}, names{traces.LedgerChain}},
		"no first block":         {ledgers{{a2}}, names{traces.LedgerChain}},
		"a block twice":          {ledgers{{a1, a1}}, names{traces.LedgerChain}},
		"a block replaced":       {ledgers{{a1, b1}}, names{traces.Immutable, traces.AgreementOnChain, traces.LedgerChain}},
		"a block nobody made":    {ledgers{{childOf(core.Genesis(), 7)}}, names{traces.Validity}},
		"a block with new bytes": {ledgers{{&altered}}, names{traces.Validity}},
	} {
		t.Run(name, func(t *testing.T) {
			var broken names
			for _, b := range (&script{[]*traces.Block{a1, a2, a3, b1, b2}, test.ledgers}).run(t).Breaks {
				broken = append(broken, b.Invariant)
			}
			assert.Equal(t, test.want, broken)
		})
	}
}

func TestBlocksCountAtTheSlowestLiveNodeAndLatencyAtAll(t *testing.T) {
	first := childOf(core.Genesis(), 0)
	second := childOf(first, 0)
	chain := []*traces.Block{first, second, childOf(second, 0)}
	result := (&script{chain, [][]*traces.Block{chain, chain[:2], chain}}).run(t, Crash{At: 1500 * time.Millisecond, Nodes: []traces.NodeID{2}})
	assert.Equal(t, Ledgers{
		Blocks: 2, MostBlocks: 3, Throughput: 0.2, Latency: (1 + 2 + 3 + 1 + 2 + 1) / 6.0,
		Proposals: 3, Confirmations: 6, LastConfirmed: 3 * time.Second, Live: 2,
	}, result.Ledgers)
}
