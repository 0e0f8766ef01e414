package node

import (
	"slices"
	"time"

	"github.com/becp/becp/traces"
)

// Status is a node at one moment.
type Status struct {
	Height uint64        // of the chain that the node serves
	Head   *traces.Block // its last block, or genesis
	Pref   *traces.Block // B_pref
	// Pending is the preferred chain above the ledger. Like Pref, it is for
	// people to look at: it may not be on disk yet.
	Pending []PendingBlock
	// SizeEstimate is the member count under quorum. Otherwise it is SSEP's v/w, or 0 while w is.
	SizeEstimate       float64
	PoolTxs, PoolBytes int
	Held               int  // messages that wait for bodies or for a commit
	Stalled            bool // there is work, and nothing has been confirmed for long
	Counters           Counters
}

// PendingBlock is a block on its way to confirmation.
type PendingBlock struct {
	Block  *traces.Block
	Phase  traces.Phase
	Round  uint64          // under quorum
	Voters []traces.NodeID // under quorum
}

// Counters count events since the node was made.
type Counters struct {
	Ticks      uint64
	Sent       uint64 // pushes and pulls
	Received   uint64 // pushes and pulls that reached the rules
	Dropped    uint64 // those that did not
	Unanswered uint64 // pushes whose call failed
	Malformed  uint64 // frames that no honest peer sends

	Proposed, Discarded, Confirmed uint64 // blocks
	CaughtUp                       uint64 // those of Confirmed that came by catch-up
	ForksLost                      uint64 // blocks of this node that left the preferred chain unconfirmed

	TxsSubmitted uint64 // new ones from clients
	TxsRefused   uint64 // by a full pool
	TxsOffered   uint64 // to peers
	TxsConfirmed uint64 // whoever submitted them
	Barriers     uint64

	BodiesFetched, BytesFetched uint64
	Commits                     uint64 // to the store
}

// Status describes the node.
func (n *Node) Status() Status {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.core.State(&n.state)
	s := Status{
		Height: n.disk.head.Height, Head: n.disk.head, Pref: n.state.Pref,
		Held: len(n.inbox.held), Stalled: n.watch.stalled, Counters: n.counters,
	}
	s.PoolTxs, s.PoolBytes = n.pool.Size()
	if n.cfg.Rules.Base == traces.Quorum {
		s.SizeEstimate = float64(n.cfg.Members)
	} else if n.state.W > 0 {
		s.SizeEstimate = float64(n.state.V) / float64(n.state.W)
	}
	chain := n.unconfirmedChain()
	for _, e := range n.state.Entries {
		if slices.Contains(chain, e.Block) {
			s.Pending = append(s.Pending, PendingBlock{Block: e.Block, Phase: e.Phase})
		}
	}
	for _, slot := range n.state.Slots {
		if slices.Contains(chain, slot.Block) {
			p := PendingBlock{slot.Block, traces.Propagation, slot.Round, slot.Voters.Members()}
			if slot.Lock == slot.Round {
				p.Phase = traces.Agreement
			}
			s.Pending = append(s.Pending, p)
		}
	}
	return s
}

func (n *Node) countEffects() {
	n.counters.Confirmed += uint64(len(n.out.Confirmed))
	for _, e := range n.out.Effects {
		switch e.Kind {
		case traces.Proposed:
			n.counters.Proposed++
		case traces.Discarded:
			n.counters.Discarded++
		case traces.CaughtUp:
			n.counters.CaughtUp++
		}
	}
}

// watch notices a stall, and keeps the log from flooding.
type watch struct {
	since, limit uint64 // the last cycle with progress or no work, and the cycles allowed after it
	stalled      bool
	quietUntil   uint64 // the cycle of the next complaint
}

func newWatch(cfg *Config) watch {
	cycles := uint64(40)
	if cfg.Rules.Base != traces.Quorum {
		cycles += 10 * uint64(cfg.Rules.Psi)
	}
	return watch{limit: cfg.cycles(2*time.Second, cycles)}
}

func (n *Node) watchProgress() {
	w := &n.watch
	txs, _ := n.pool.Size()
	if txs == 0 && n.core.Pref().Height <= n.ledger.Head().Height {
		w.since = n.cycle
	}
	stalled := n.cycle-w.since > w.limit
	switch {
	case stalled && !w.stalled:
		n.log.Warn("stalled: there is work, and nothing is being confirmed",
			"height", n.disk.head.Height, "cycles", w.limit, "pool", txs, "likely", n.stallCause())
	case w.stalled && !stalled:
		n.log.Info("no longer stalled", "height", n.ledger.Head().Height)
	}
	w.stalled = stalled
}

func (n *Node) stallCause() string {
	switch {
	case !n.cfg.Rules.CatchUp && n.core.Pref().Height >= maxHeightWithoutCatchUp:
		return "without catch-up every message carries the whole chain, which has reached its limit"
	case n.cfg.Rules.Base == traces.Quorum:
		return "too few members are up and connected to form a quorum"
	}
	return "a member is down, or mass was lost in a restart or a dropped message; these rules cannot make up lost mass"
}

// announce says at the start what the rules assume.
func (n *Node) announce() {
	n.log.Info("started", "rules", n.cfg.Rules.String(), "members", n.cfg.Members, "cycle", n.cfg.Cycle.String(), "height", n.disk.head.Height)
	if hazard := Hazard(n.cfg.Rules); hazard != "" {
		n.log.Warn("the rules are unsafe: " + hazard)
	}
	if n.cfg.Rules.Base != traces.Quorum {
		n.log.Warn("these rules estimate, and assume that no message is lost and no node stops. " +
			"A restart or a loss can stall the cluster for good, and misled estimates can fork it. Use quorum for data that matters")
	}
}

// complain logs bytes that no honest peer sends, at most once a second.
func (n *Node) complain(from traces.NodeID, err error) {
	n.counters.Malformed++
	if n.cycle >= n.watch.quietUntil {
		n.watch.quietUntil = n.cycle + n.cfg.cycles(time.Second, 1)
		n.log.Warn("refused a message", "peer", from, "error", err)
	}
}
