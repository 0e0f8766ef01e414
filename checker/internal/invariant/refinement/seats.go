package refinement

// This file is who votes. It is written apart from the model's, so that the two check each other.

import (
	"slices"

	"github.com/becp/becp/traces"
)

const (
	mostIDs = 1_000_000
	// NoSeat is the seat of a node whose vote does not count.
	NoSeat = -1
)

// Cluster is what the voters of every slot follow from, with the confirmed chain.
type Cluster struct {
	Rules    *traces.Rules
	Founders int
}

func (c Cluster) spell(r *traces.Roster) traces.Roster {
	if r != nil {
		return *r
	}
	return traces.Roster{Next: traces.NodeID(c.Founders)}
}

func countVoters(r *traces.Roster) int { return int(r.Next) - len(r.Learners) - len(r.Removed) }

// Seats returns the number of seats under a roster.
func (c Cluster) Seats(roster *traces.Roster) int {
	r := c.spell(roster)
	if k := c.Rules.Committee; k > 0 && k < countVoters(&r) {
		return k
	}
	return countVoters(&r)
}

// Seat returns a node's seat at a height under a roster, or NoSeat.
func (c Cluster) Seat(roster *traces.Roster, node traces.NodeID, height uint64) int {
	r := c.spell(roster)
	learners, isLearner := slices.BinarySearch(r.Learners, node)
	removed, isRemoved := slices.BinarySearch(r.Removed, node)
	if node < 0 || node >= r.Next || isLearner || isRemoved {
		return NoSeat
	}
	position, n, k := int64(node)-int64(learners+removed), int64(countVoters(&r)), int64(c.Seats(roster))
	if k == n {
		return int(position)
	}
	// Solving (height·k + seat)·stride = position for the seat shows that no two nodes share one.
	inverse := int64(0)
	for stride := n * 618_034 / 1_000_000; inverse == 0; stride++ {
		inverse = inverseOf(stride, n)
	}
	if seat := (position*inverse + n - int64(height%uint64(n))*k%n) % n; seat < k {
		return int(seat)
	}
	return NoSeat
}

// inverseOf returns the x with a·x = 1 modulo n, which is above 1, or 0 if there is none.
func inverseOf(a, n int64) int64 {
	x, nextX, r, nextR := int64(0), int64(1), n, a
	for nextR != 0 {
		q := r / nextR
		x, nextX, r, nextR = nextX, x-q*nextX, nextR, r-q*nextR
	}
	if r != 1 {
		return 0
	}
	return (x + n) % n
}

// Apply returns the roster after a change is confirmed.
func (c Cluster) Apply(roster *traces.Roster, change traces.Change) *traces.Roster {
	r, id := c.spell(roster), change.Node
	learns := slices.Contains(r.Learners, id)
	mayLeave := id >= 0 && id < r.Next && !learns && !slices.Contains(r.Removed, id) && countVoters(&r) > 1
	var allowed bool
	switch change.Kind {
	case traces.Add:
		allowed, r.Next = id == r.Next && id < mostIDs, r.Next+1
	case traces.Promote:
		allowed = learns
	case traces.Demote:
		allowed = mayLeave
	case traces.Remove:
		allowed = learns || mayLeave
	}
	if !allowed {
		return roster
	}
	return &traces.Roster{
		Next:     r.Next,
		Learners: listing(r.Learners, id, change.Kind == traces.Add || change.Kind == traces.Demote),
		Removed:  listing(r.Removed, id, change.Kind == traces.Remove),
	}
}

// listing returns an ascending list that has an id, or lacks it.
func listing(ids []traces.NodeID, id traces.NodeID, listed bool) []traces.NodeID {
	switch i, found := slices.BinarySearch(ids, id); {
	case found == listed:
		return ids
	case listed:
		return slices.Insert(slices.Clone(ids), i, id)
	default:
		return slices.Delete(slices.Clone(ids), i, i+1)
	}
}

func (c Cluster) sameRoster(a, b *traces.Roster) bool {
	if a == b {
		return true
	}
	x, y := c.spell(a), c.spell(b)
	return x.Next == y.Next && slices.Equal(x.Learners, y.Learners) && slices.Equal(x.Removed, y.Removed)
}
