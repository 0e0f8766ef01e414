package rival

import (
	"time"

	"github.com/becp/becp/checker/internal/experiment"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/traces"
)

// SampleSize is the paper's k: how many nodes Snowman and Avalanche ask in each cycle.
// They draw them with replacement, from all nodes.
const SampleSize = 20

// Preference is a query of Snowman or Avalanche, or its reply. Both carry the unconfirmed part of the sender's preferred chain.
type Preference struct {
	Chain   *Chain
	poll    uint32
	carried uint16
	reply   bool
}

// Voter is one node of a protocol that decides by repeated polls.
type Voter interface {
	// Chains returns the ends of the preferred chain and of the ledger.
	Chains() (preferred, confirmed *Chain)
	// Learn shows the voter a chain other than the one that it prefers.
	Learn(c *Chain)
	// Tally gives it the replies to one poll, which it may overwrite. Lost and late ones are missing.
	Tally(n *simnet.Node[Preference], replies []*Chain)
}

// Polling is the simnet.Protocol that Snowman and Avalanche share, which is why their message counts are equal.
type Polling struct {
	load  Load
	nodes []poller
}

type poller struct {
	voter     Voter
	preferred *Chain // as voter.Chains last gave it
	carried   uint16
	open      bool
	answered  uint8
	polls     uint32
	replies   [SampleSize]*Chain
}

// NewPolling makes a voter for each node.
func NewPolling(nodes int, load Load, newVoter func() Voter) *Polling {
	p := &Polling{load, make([]poller, nodes)}
	for i := range p.nodes {
		p.nodes[i] = poller{voter: newVoter(), preferred: Genesis()}
	}
	return p
}

// Start implements simnet.Protocol.
func (p *Polling) Start(n *simnet.Node[Preference]) {
	n.SetTimer(time.Duration(n.Rand().IntN(int(startSpread))))
}

// Timer starts a cycle. A poll that still lacks replies is counted as it stands.
func (p *Polling) Timer(n *simnet.Node[Preference]) {
	self := &p.nodes[n.ID()]
	if self.open {
		self.close(n)
	}
	if p.load.proposes(self.polls, n.Rand()) && self.carried < traces.MaxPending {
		self.learn(Propose(n, self.preferred, uint64(self.polls)))
	}
	self.polls, self.answered, self.open = self.polls+1, 0, true
	query := Preference{Chain: self.preferred, poll: self.polls, carried: self.carried}
	for range SampleSize {
		n.Send(traces.NodeID(n.Rand().IntN(len(p.nodes))), query)
	}
	n.SetTimer(n.Now() + experiment.Cycle)
}

// Receive implements simnet.Protocol.
func (p *Polling) Receive(n *simnet.Node[Preference], from traces.NodeID, m Preference) {
	self := &p.nodes[n.ID()]
	if m.Chain != self.preferred {
		self.learn(m.Chain)
	}
	if !m.reply {
		n.Send(from, Preference{self.preferred, m.poll, self.carried, true})
	} else if m.poll == self.polls {
		self.replies[self.answered] = m.Chain
		if self.answered++; self.answered == SampleSize {
			self.close(n)
		}
	}
}

// Size implements simnet.Protocol. With nothing unconfirmed, a message still names its sender's tip.
func (p *Polling) Size(m Preference) int {
	return HeaderBytes + NumberBytes + max(HashBytes, int(m.carried)*BlockBytes)
}

func (p *poller) learn(c *Chain) {
	p.voter.Learn(c)
	p.refresh()
}

func (p *poller) close(n *simnet.Node[Preference]) {
	p.open = false
	p.voter.Tally(n, p.replies[:p.answered])
	p.refresh()
}

func (p *poller) refresh() {
	preferred, confirmed := p.voter.Chains()
	p.preferred, p.carried = preferred, uint16(min(preferred.Height-confirmed.Height, 1<<16-1))
}
