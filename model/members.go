package model

// This file is who votes under quorum: the roster, its changes, and the seats.

import (
	"slices"

	"github.com/becp/becp/traces"
)

const maxIDs = 1_000_000

type role int

const (
	outsider role = iota // removed, or not yet added
	learner
	voter
)

// roster spells out the founding members, for which a state holds nil.
func (n Node) roster(r *traces.Roster) traces.Roster {
	if r == nil {
		return traces.Roster{Next: traces.NodeID(n.Members)}
	}
	return *r
}

func roleIn(r traces.Roster, id traces.NodeID) role {
	switch {
	case id < 0 || id >= r.Next || slices.Contains(r.Removed, id):
		return outsider
	case slices.Contains(r.Learners, id):
		return learner
	}
	return voter
}

func votersIn(r traces.Roster) int { return int(r.Next) - len(r.Learners) - len(r.Removed) }

// applyChange takes a confirmed change into the roster. One that makes no sense has no
// effect, rather than being refused: every node must take the block, whoever proposed it.
func (s *step) applyChange(c traces.Change) {
	r := s.roster(s.Roster)
	is := roleIn(r, c.Node)
	dispensable := is == voter && votersIn(r) > 1 // with no voter, nothing could ever be decided
	switch {
	case c.Kind == traces.Add && c.Node == r.Next && r.Next < maxIDs:
		r.Next, r.Learners = r.Next+1, with(r.Learners, c.Node)
	case c.Kind == traces.Promote && is == learner:
		r.Learners = without(r.Learners, c.Node)
	case c.Kind == traces.Demote && dispensable:
		r.Learners = with(r.Learners, c.Node)
	case c.Kind == traces.Remove && (is == learner || dispensable):
		r.Learners, r.Removed = without(r.Learners, c.Node), with(r.Removed, c.Node)
	default:
		return
	}
	s.Roster = &r
}

func with(ids []traces.NodeID, id traces.NodeID) []traces.NodeID {
	return slices.Sorted(slices.Values(append(slices.Clone(ids), id)))
}

func without(ids []traces.NodeID, id traces.NodeID) []traces.NodeID {
	return slices.DeleteFunc(slices.Clone(ids), func(other traces.NodeID) bool { return other == id })
}

// Seats returns how many seats each height has under a roster. Nil is the founding members.
func (n Node) Seats(roster *traces.Roster) int {
	voters := votersIn(n.roster(roster))
	if n.Rules.Committee > 0 {
		return min(n.Rules.Committee, voters)
	}
	return voters
}

// Seat returns the node's seat at a height under a roster, if it has one.
func (n Node) Seat(roster *traces.Roster, height uint64) (seat int, has bool) {
	r := n.roster(roster)
	if roleIn(r, n.ID) != voter {
		return 0, false
	}
	learnersBelow, _ := slices.BinarySearch(r.Learners, n.ID)
	removedBelow, _ := slices.BinarySearch(r.Removed, n.ID)
	position := int(n.ID) - learnersBelow - removedBelow
	voters, seats := uint64(votersIn(r)), uint64(n.Seats(roster))
	if seats == voters {
		return position, true
	}
	stride := strideFor(voters)
	for seat := range seats {
		if (height%voters*seats+seat)%voters*stride%voters == uint64(position) {
			return int(seat), true
		}
	}
	return 0, false
}

// strideFor is near the golden section of the voters, which spreads any run of seats evenly over them.
// With a common factor, two seats could go to one voter.
func strideFor(voters uint64) uint64 {
	stride := voters * 618_034 / 1_000_000
	for gcd(stride, voters) != 1 {
		stride++
	}
	return stride
}

func gcd(a, b uint64) uint64 {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}

// self is the voter set that holds only the node's own vote for a block, if it has one.
func (s *step) self(b *traces.Block) traces.Voters {
	voters := make(traces.Voters, (s.Seats(s.Roster)+63)/64)
	if seat, has := s.Seat(s.Roster, b.Height); has && !s.abstains() {
		voters[seat/64] = 1 << (seat % 64)
	}
	return voters
}

func hasChange(b *traces.Block) bool { return b.Change.Kind != traces.NoChange }

// mayBuildOn is false for an unconfirmed change. Its child has other voters than the
// tip's, so counting the tip's there could decide what the right ones never saw.
func (s *step) mayBuildOn(parent *traces.Block) bool {
	return !hasChange(parent) || parent.Hash == s.Tip.Hash
}
