// Package roster reads and changes a [traces.Roster]. No function's cost grows with the number of
// members, only with the number of those that do not vote.
package roster

import (
	"errors"
	"fmt"
	"slices"
	"sort"

	"github.com/becp/becp/traces"
)

// MaxIDs is how many ids a cluster can give out in its life.
const MaxIDs = 1_000_000

// Role is what a roster makes of an id.
type Role uint8

// The roles.
const (
	Stranger Role = iota // the id was never given out
	Learner
	Voter
	Removed
)

func (r Role) String() string { return [...]string{"stranger", "learner", "voter", "removed"}[r] }

// IsMember reports whether the role is that of a voter or a learner.
func (r Role) IsMember() bool { return r == Voter || r == Learner }

// Or returns *r, or for nil the roster of that many founders.
func Or(r *traces.Roster, founders int) traces.Roster {
	if r == nil {
		return traces.Roster{Next: traces.NodeID(founders)}
	}
	return *r
}

// RoleOf returns the role of any id.
func RoleOf(r *traces.Roster, id traces.NodeID) Role {
	if id < 0 || id >= r.Next {
		return Stranger
	}
	if _, found := slices.BinarySearch(r.Learners, id); found {
		return Learner
	}
	if _, found := slices.BinarySearch(r.Removed, id); found {
		return Removed
	}
	return Voter
}

// Voters returns how many members vote.
func Voters(r *traces.Roster) int { return int(r.Next) - len(r.Learners) - len(r.Removed) }

// Position returns the number of voters with a lower id.
func Position(r *traces.Roster, id traces.NodeID) int {
	learners, _ := slices.BinarySearch(r.Learners, id)
	removed, _ := slices.BinarySearch(r.Removed, id)
	return int(id) - learners - removed
}

// VoterAt returns the voter at a position below Voters.
func VoterAt(r *traces.Roster, position int) traces.NodeID {
	skipped := sort.Search(len(r.Learners)+len(r.Removed), func(skipped int) bool {
		return Position(r, traces.NodeID(position+skipped+1)) > position
	})
	return traces.NodeID(position + skipped)
}

// Apply returns the roster after a change, and whether the change had an effect. It leaves r as it was.
func Apply(r *traces.Roster, change traces.Change) (after traces.Roster, changed bool) {
	after, id := *r, change.Node
	role := RoleOf(r, id)
	spareVoter := role == Voter && Voters(r) > 1 // with no voter left, nothing could be decided again
	switch {
	case change.Kind == traces.Add && id == r.Next && id < MaxIDs:
		after.Next, after.Learners = id+1, with(r.Learners, id)
	case change.Kind == traces.Promote && role == Learner:
		after.Learners = without(r.Learners, id)
	case change.Kind == traces.Demote && spareVoter:
		after.Learners = with(r.Learners, id)
	case change.Kind == traces.Remove && (role == Learner || spareVoter):
		after.Learners, after.Removed = without(r.Learners, id), with(r.Removed, id)
	default:
		return after, false
	}
	return after, true
}

func with(ids []traces.NodeID, id traces.NodeID) []traces.NodeID {
	i, _ := slices.BinarySearch(ids, id)
	return slices.Concat(ids[:i], []traces.NodeID{id}, ids[i:])
}

func without(ids []traces.NodeID, id traces.NodeID) []traces.NodeID {
	i, found := slices.BinarySearch(ids, id)
	if !found {
		return ids
	}
	return slices.Concat(ids[:i], ids[i+1:])
}

// Check refuses a roster that no changes could have made from that many founders.
func Check(r *traces.Roster, founders int) error {
	if int(r.Next) < founders || r.Next > MaxIDs {
		return fmt.Errorf("its next id must be from %d to the limit of %d, not %d", founders, MaxIDs, r.Next)
	}
	for _, ids := range [...][]traces.NodeID{r.Learners, r.Removed} {
		for i, id := range ids {
			if id < 0 || id >= r.Next || i > 0 && id <= ids[i-1] {
				return fmt.Errorf("node %d is out of order, or was never added", id)
			}
		}
	}
	for _, id := range r.Removed {
		if RoleOf(r, id) == Learner {
			return fmt.Errorf("node %d is both a learner and removed", id)
		}
	}
	if Voters(r) < 1 {
		return errors.New("it has no voter")
	}
	return nil
}
