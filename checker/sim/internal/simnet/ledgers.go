package simnet

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/becp/becp/traces"
)

// Ledgers is what the nodes confirmed, measured and checked alike for every protocol.
type Ledgers struct {
	Blocks        int           // heights confirmed by the live node that has fewest
	MostBlocks    int           // by the node that has most
	Throughput    float64       // Blocks for each simulated second
	Latency       float64       // mean seconds from a block's creation to a node's confirmation, over all of those; 0 with none
	Proposals     int64         // blocks made
	Confirmations int64         // over all nodes
	LastConfirmed time.Duration // when any node last confirmed
	Live          int           // nodes running at the end
	Breaks        []Break       // the first of each invariant, in order of time
}

// Break is a broken ledger invariant (validity, immutable, agreement or ledger-chain), or one that the protocol reported.
type Break struct {
	Invariant traces.Invariant
	At        time.Duration
	Node      traces.NodeID
	Other     traces.NodeID // who had confirmed the rival block, or NoNode
	Events    int64         // messages delivered and timers fired, up to the end of that window
	Detail    string
}

// note is a proposal, a confirmation or a break. Workers collect them, and they are read between windows.
type note struct {
	at        time.Duration
	block     *traces.Block
	broke     *Break
	node      traces.NodeID
	confirmed bool
}

type ledgers struct {
	unread   []note
	proposed map[traces.Hash]note
	first    map[uint64]note // the first confirmation at each height
	nodes    []nodeLedger
	waited   float64 // seconds, over all confirmations
	events   int64
	totals   Ledgers
}

type nodeLedger struct {
	chain   traces.Chain
	last    *traces.Block
	heights int
}

func newLedgers(nodes int) ledgers {
	return ledgers{proposed: map[traces.Hash]note{}, first: map[uint64]note{}, nodes: make([]nodeLedger, nodes)}
}

func (l *ledgers) read() {
	slices.SortStableFunc(l.unread, func(a, b note) int { return cmp.Or(cmp.Compare(a.at, b.at), cmp.Compare(a.node, b.node)) })
	for _, n := range l.unread {
		if n.broke != nil {
			l.addBreak(*n.broke)
		} else if n.confirmed {
			l.confirm(n)
		} else if _, known := l.proposed[n.block.Hash]; !known {
			l.proposed[n.block.Hash] = n
			l.totals.Proposals++
		}
	}
	l.unread = l.unread[:0]
}

func (l *ledgers) confirm(n note) {
	b, ledger := n.block, &l.nodes[n.node]
	proposal, known := l.proposed[b.Hash]
	if !known || *proposal.block != *b {
		l.report(traces.Validity, n, traces.NoNode, func() string { return "which nobody proposed" })
		return
	}
	l.totals.Confirmations++
	l.totals.LastConfirmed = n.at
	l.waited += (n.at - proposal.at).Seconds()

	if held := ledger.chain.At(b.Height); held == nil {
		ledger.heights++
	} else if held.Hash != b.Hash {
		l.report(traces.Immutable, n, traces.NoNode, func() string { return fmt.Sprintf("in place of %v, which it had confirmed", held) })
	}
	if first, taken := l.first[b.Height]; !taken {
		l.first[b.Height] = n
	} else if first.block.Hash != b.Hash {
		l.report(traces.AgreementOnChain, n, first.node, func() string { return fmt.Sprintf("but node %d had confirmed %v", first.node, first.block) })
	}
	switch last := ledger.last; {
	case last == nil && b.Height != 1:
		l.report(traces.LedgerChain, n, traces.NoNode, func() string { return "as the first of its ledger" })
	case last != nil && (b.Parent != last.Hash || b.Height != last.Height+1):
		l.report(traces.LedgerChain, n, traces.NoNode, func() string { return fmt.Sprintf("straight after %v, which is not its parent", last) })
	}
	ledger.chain.Record(b)
	ledger.last = b
}

func (l *ledgers) report(invariant traces.Invariant, n note, other traces.NodeID, fault func() string) {
	if !l.isBroken(invariant) {
		detail := fmt.Sprintf("node %d confirmed %v, %s", n.node, n.block, fault())
		l.addBreak(Break{Invariant: invariant, At: n.at, Node: n.node, Other: other, Detail: detail})
	}
}

func (l *ledgers) isBroken(invariant traces.Invariant) bool {
	return slices.ContainsFunc(l.totals.Breaks, func(b Break) bool { return b.Invariant == invariant })
}

func (l *ledgers) addBreak(b Break) {
	if !l.isBroken(b.Invariant) {
		b.Events, b.Detail = l.events, fmt.Sprintf("at %.3f s %s", b.At.Seconds(), b.Detail)
		l.totals.Breaks = append(l.totals.Breaks, b)
	}
}

func (l *ledgers) summary(stopsAt []time.Duration, now time.Duration) Ledgers {
	s := l.totals
	for id, ledger := range l.nodes {
		s.MostBlocks = max(s.MostBlocks, ledger.heights)
		if stopsAt[id] >= now {
			if s.Live++; s.Live == 1 || ledger.heights < s.Blocks {
				s.Blocks = ledger.heights
			}
		}
	}
	if s.Confirmations > 0 {
		s.Latency = l.waited / float64(s.Confirmations)
	}
	if now > 0 {
		s.Throughput = float64(s.Blocks) / now.Seconds()
	}
	return s
}
