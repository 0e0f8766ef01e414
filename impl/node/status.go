package node

import (
	"slices"

	"github.com/becp/becp/impl/internal/roster"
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

	// Trouble is empty if the node is worth a client's request. Cause puts it in words.
	Trouble    Trouble
	Cause      string
	Abstaining bool   // the node may have forgotten votes, and has not yet rejoined
	Lag        uint64 // blocks by which some peer is known to be ahead

	Role            Role // of this node
	Members, Voters int  // after the ledger; Members counts the learners too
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
	Rejoins, Regroups           uint64 // abstentions ended, and regroups that this node led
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
	s.Trouble, s.Cause = n.trouble()
	s.Abstaining, s.Lag = n.abstains(), n.lag()
	s.PoolTxs, s.PoolBytes = n.pool.Size()
	now := n.roster()
	s.Role, s.Members, s.Voters = n.ownRole(), int(now.Next)-len(now.Removed), roster.Voters(&now)
	if n.cfg.Rules.Base == traces.Quorum {
		s.SizeEstimate = float64(s.Members)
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
			for i, seat := range p.Voters {
				p.Voters[i] = n.core.SeatHolder(slot.Block.Height, int(seat))
			}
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
