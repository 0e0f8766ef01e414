package node

import (
	"math/bits"

	"github.com/becp/becp/traces"
)

// maxAsked seats are asked for their votes directly. Gossip reaches the rest,
// so a proposer's connections do not grow with the member list.
const maxAsked = 32

// seat is a place in a voter set, and the member that holds it.
type seat struct {
	bit    traces.NodeID
	member traces.NodeID
}

// seatsToAsk appends about maxAsked seats of other members at a height. They are the same from call to call.
func (n *Node) seatsToAsk(seats []seat, height uint64) []seat {
	// Proposers start from different seats, so that no few members carry a large cluster.
	count, first := n.core.Seats(), int(n.cfg.Self)
	for i := range min(count, maxAsked+1) {
		bit := (first + i) % count
		if member := n.core.SeatHolder(height, bit); member != n.cfg.Self && member != traces.NoNode {
			seats = append(seats, seat{traces.NodeID(bit), member})
		}
	}
	return seats
}

// pickSeatHolder returns another holder of a seat in the node's lowest undecided slot, if it holds one itself
// and a committee leaves others out. Votes then meet without passing through members that have none to add.
func (n *Node) pickSeatHolder() traces.NodeID {
	// Now and then any peer will do, or a node that lags could wait for ever on seats that have left.
	const anyPeerOdds = 8
	height := n.core.Tip().Height + 1
	if n.cfg.Rules.Committee == 0 || n.core.Pref().Height < height || n.core.Seats() > len(n.members.peers) {
		return traces.NoNode
	}
	if _, seated := n.core.Seat(height); !seated || n.random.IntN(anyPeerOdds) == 0 {
		return traces.NoNode
	}
	// Ready dials those that it finds unconnected, at a rate that the transport bounds.
	for range maxDraws {
		peer := n.core.SeatHolder(height, n.random.IntN(n.core.Seats()))
		if peer != n.cfg.Self && !n.peers.isSilent(peer) && n.cfg.Transport.Ready(peer) {
			return peer
		}
	}
	return traces.NoNode
}

// votesNeeded returns how many more voters would end a slot's present phase.
func (n *Node) votesNeeded(s *traces.Slot) int {
	fraction := n.cfg.Rules.PropagationQuorum
	if s.Lock == s.Round {
		fraction = n.cfg.Rules.AgreementQuorum
	}
	needed := moreThan(fraction, n.core.Seats())
	for _, word := range s.Voters {
		needed -= bits.OnesCount64(word)
	}
	return needed
}

func (s seat) isIn(voters traces.Voters) bool {
	return int(s.bit/64) < len(voters) && voters[s.bit/64]>>(s.bit%64)&1 == 1
}
