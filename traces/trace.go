package traces

import (
	"errors"
	"fmt"
)

// Limits of a trace.
const (
	maxTraceMembers   = 100_000
	maxTraceLineBytes = 16 << 20
	maxTraceBlockRef  = 65_535
	maxTraceSlots     = 4096 // in one state or message
	// A gzipped trace may expand to maxTraceExpansion times its size, plus two lines of the greatest length.
	maxTraceExpansion = 500
)

// Header is the first line of one node's trace.
type Header struct {
	Node    NodeID
	Members int // the founders; under quorum, a node that joined later has an id beyond them
	Rules   Rules
	// Cluster, if set, tells one cluster's traces from another's.
	Cluster string
	// Batched says that a change is durable only at the next commit event.
	// Otherwise each step is durable as soon as it is taken, as in a simulator.
	Batched bool
}

// Validate reports the first field that is out of range.
func (h *Header) Validate() error {
	if h.Members < 1 || h.Members > maxTraceMembers {
		return fmt.Errorf("members must be from 1 to the limit of %d, not %d", maxTraceMembers, h.Members)
	}
	if h.Node < 0 || int(h.Node) >= h.Members && h.Rules.Base != Quorum || h.Node >= maxTraceMembers {
		return fmt.Errorf("node %d is not one of the %d members", h.Node, h.Members)
	}
	return h.Rules.Validate()
}

// version is the oldest version of the format that can hold the header.
func (h *Header) version() int {
	if int(h.Node) >= h.Members {
		return 2
	}
	return h.Rules.version()
}

// voterWords is the length of a voter set under the founding members.
func (h *Header) voterWords() int {
	seats := h.Members
	if h.Rules.Committee > 0 {
		seats = min(seats, h.Rules.Committee)
	}
	return (seats + 63) / 64
}

// SameCluster reports how other differs from h in what all nodes of a cluster share.
func (h *Header) SameCluster(other *Header) error {
	switch {
	case h.Members != other.Members:
		return fmt.Errorf("it has %d members, not %d", other.Members, h.Members)
	case h.Rules.String() != other.Rules.String():
		return fmt.Errorf("its rules are %s, not %s", other.Rules, h.Rules)
	case h.Cluster != other.Cluster:
		return errors.New("its header names another cluster")
	}
	return nil
}

// MessageID names one sent message. It rises from one send of a node to the
// next, across restarts too. The sender puts it on the wire for the receiver
// to record. 0 stands for a message whose sender was not recording.
type MessageID uint64

// EventKind is the "step" of a trace line.
type EventKind uint8

// The events. The first four have the values of their InputKind.
const (
	EventPropose = EventKind(Propose)
	EventTick    = EventKind(Tick)
	EventReceive = EventKind(Receive)
	EventRestart = EventKind(Restart)
	EventDrop    = EventRestart + 1 // a message never reached the rules
	EventCommit  = EventRestart + 2 // steps are on disk
	EventStop    = EventRestart + 3 // the node shut down in good order
	EventAbstain = EventRestart + 4
	EventRegroup = EventRestart + 5
)

var eventNames = []string{"propose", "tick", "receive", "restart", "drop", "commit", "stop", "abstain", "regroup"}

func (k EventKind) String() string { return nameOf(k, eventNames...) }

// IsStep reports whether the event is a step of the model, with an input and a state.
func (k EventKind) IsStep() bool { return k <= EventRestart || k >= EventAbstain }

// eventsAhead is how far the later steps' events lie above their inputs.
const eventsAhead = EventAbstain - EventKind(Abstain)

func (k InputKind) event() EventKind {
	if k > Restart {
		return EventKind(k) + eventsAhead
	}
	return EventKind(k)
}

func (k EventKind) input() InputKind {
	if k >= EventAbstain {
		return InputKind(k - eventsAhead)
	}
	return InputKind(k)
}

// DropReason says why a message never reached the receiver's rules.
type DropReason uint8

// The reasons.
const (
	DropLost        DropReason = iota // the network lost it
	DropUnreachable                   // the receiver was stopped, or could not be reached
	DropOverflow                      // a queue was full
	DropMalformed                     // it could not be decoded, or the rules refused it
	DropNoBodies                      // the bodies of its blocks did not arrive
	DropShutdown                      // the node stopped first
)

var dropReasonNames = []string{"lost", "unreachable", "overflow", "malformed", "no-bodies", "shutdown"}

func (r DropReason) String() string { return nameOf(r, dropReasonNames...) }

// Drop is a message that its sender or its receiver gave up.
type Drop struct {
	From, To NodeID
	ID       MessageID // 0 if unknown
	Reason   DropReason
}

// Event is one line of a trace after the header.
type Event struct {
	Line int    // in the file
	Seq  uint64 // counts the node's events from 1, across restarts
	Kind EventKind
	// Blocks are the blocks that the line spells out. It names the others by reference.
	Blocks []*Block

	// Of the steps.
	Input          Input
	Received, Sent MessageID // of Input.Message and Output.Send
	Output         Output    // without effects, which the model supplies
	State          State
	Head           *Block // of a restart: the highest block of the recovered ledger, or genesis

	Drop    Drop   // of a drop
	Through uint64 // of a commit: the last event that it covers

	backup         State   // the memory behind Input.Backup
	received, sent Message // the memory behind Input.Message and Output.Send
}
