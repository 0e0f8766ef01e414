package traces

import (
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
)

// Limits of a schedule.
const (
	MaxScheduleNodes = 1_000
	MaxScheduleSteps = 2_000_000
)

// StepKind is the keyword of a schedule's step.
type StepKind uint8

// The steps of a schedule.
const (
	StepPropose StepKind = iota
	StepTick
	StepDeliver
	StepDrop
	StepDuplicate
	StepCrash
	StepRestart
	StepHeal // run fair cycles among the live nodes, and demand progress

	// The steps of version 2, which only quorum has.
	StepAdd      // Node proposes to add Peer
	StepPromote  // Node proposes to promote Peer
	StepDemote   // Node proposes to demote Peer
	StepRemove   // Node proposes to remove Peer
	StepMark     // Node proposes the marker of Peer
	StepBackup   // Node's disk is copied
	StepRestore  // Node starts from its last backup, or from nothing, and abstains
	StepRollback // the same, but Node does not notice
	StepAbstain  // Node abstains, though it has forgotten nothing
	StepRegroup  // Node regroups, and every voter takes its block
)

var stepKeywords = []string{
	"propose", "tick", "deliver", "drop", "duplicate", "crash", "restart", "heal",
	"add", "promote", "demote", "remove", "mark", "backup", "restore", "rollback", "abstain", "regroup",
}

func (k StepKind) String() string { return nameOf(k, stepKeywords...) }

// OnLink reports whether the step acts on a message in flight.
func (k StepKind) OnLink() bool { return k == StepDeliver || k == StepDrop || k == StepDuplicate }

// ProposesFor reports whether the step proposes a block about the node that Peer names.
func (k StepKind) ProposesFor() bool { return k >= StepAdd && k <= StepMark }

// Step is one line of a schedule.
type Step struct {
	Kind  StepKind
	Node  NodeID // who acts, or the sender on a link
	Peer  NodeID // a tick's peer (NoNode in a cluster of one), the receiver on a link, or whom a proposal is about
	Index int    // of the message on its link; 0 is the oldest, which the file calls position 1
	Seed  uint64 // draws the peers of StepHeal
	Line  int    // in the file, or 0
}

// String returns the step as a schedule file spells it.
func (s Step) String() string {
	switch {
	case s.Kind == StepHeal:
		return fmt.Sprintf("%s %d", s.Kind, s.Seed)
	case s.Kind.OnLink() && s.Index > 0:
		return fmt.Sprintf("%s %d %d %d", s.Kind, s.Node, s.Peer, s.Index+1)
	case s.Kind.OnLink(), s.Kind.ProposesFor(), s.Kind == StepTick && s.Peer != NoNode:
		return fmt.Sprintf("%s %d %d", s.Kind, s.Node, s.Peer)
	}
	return fmt.Sprintf("%s %d", s.Kind, s.Node)
}

// Schedule is one run of a cluster: everything that the network and the nodes' timers chose.
type Schedule struct {
	Name    string // the file that it came from, if any
	Comment string // the comment lines before the first step, without their # signs
	Rules   Rules
	Nodes   int // the founding members
	Steps   []Step
	Spares  int // nodes that run from the start, with the next ids, and are no members until they are added
}

// version is the oldest version of the format that can hold the schedule.
func (s *Schedule) version() int {
	if s.Spares > 0 || slices.ContainsFunc(s.Steps, func(step Step) bool { return step.Kind > StepHeal }) {
		return 2
	}
	return s.Rules.version()
}

// String returns the schedule as a file.
func (s *Schedule) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s %d\n", scheduleMagic, s.version())
	for line := range strings.Lines(s.Comment) {
		fmt.Fprintln(&b, strings.TrimSpace("# "+line))
	}
	fmt.Fprintf(&b, "rules %s\nnodes %d\n", s.Rules.Base, s.Nodes)
	if s.Spares > 0 {
		fmt.Fprintln(&b, "spares", s.Spares)
	}
	for _, p := range s.Rules.changes() {
		fmt.Fprintln(&b, p.key, p.get())
	}
	b.WriteByte('\n')
	for _, step := range s.Steps {
		fmt.Fprintln(&b, step)
	}
	return b.String()
}

// SchedulePayload is the payload of the block that a node makes in a schedule
// after it has made the given number of others.
func SchedulePayload(node NodeID, made uint64) Hash {
	var payload Hash
	binary.BigEndian.PutUint32(payload[20:], uint32(node))
	binary.BigEndian.PutUint64(payload[24:], made)
	return payload
}
