package traces

import "fmt"

// ChangeKind names what a block does to the members.
type ChangeKind uint8

// The changes. Each names one node.
const (
	NoChange ChangeKind = iota
	Add                 // the next unused id becomes a learner
	Promote             // a learner becomes a voter
	Demote              // a voter becomes a learner
	Remove              // a voter or a learner leaves for good
)

func (k ChangeKind) String() string { return nameOf(k, "none", "add", "promote", "demote", "remove") }

// Change is the change of members that a block carries. The zero value is none.
type Change struct {
	Kind ChangeKind
	Node NodeID
}

func (c Change) String() string { return fmt.Sprintf("%v node %d", c.Kind, c.Node) }

// Roster is the members after some block. Every id below Next votes, unless it is listed.
// A roster never changes once made, so states share it by pointer.
type Roster struct {
	Next     NodeID   // the lowest id that was never given out
	Learners []NodeID // ascending
	Removed  []NodeID // ascending
}

func (r *Roster) String() string {
	if r == nil {
		return "the founding members"
	}
	return fmt.Sprintf("ids below %d, with learners %v and removed %v", r.Next, r.Learners, r.Removed)
}
