package traces

import "slices"

// MessageKind tells a push from the pull that answers it.
type MessageKind uint8

// The kinds of message.
const (
	Push MessageKind = iota
	Pull
)

func (k MessageKind) String() string { return nameOf(k, "push", "pull") }

// Message is one push or pull.
type Message struct {
	Kind     MessageKind
	From, To NodeID
	V, W     uint64
	// Confirmed serves catch-up. A push has the sender's tip, unless that is
	// genesis. A pull has the blocks above the pusher's tip, lowest first.
	Confirmed []*Block
	Entries   []Entry // by ascending height
	Slots     []Slot  // the sender's preferred chain, by ascending height
}

// Clone returns a copy that shares only blocks with m.
func (m *Message) Clone() *Message {
	c := *m
	c.Confirmed, c.Entries, c.Slots = slices.Clone(m.Confirmed), slices.Clone(m.Entries), cloneSlots(m.Slots)
	return &c
}

// InputKind names a step of one node.
type InputKind uint8

// The steps of one node.
const (
	Propose InputKind = iota
	Tick
	Receive // of a push or a pull, as Input.Message says
	Restart
	Abstain // the node stops voting, because it may have forgotten votes
	Regroup // the node confirms the chain that every voter prefers, and a new block on top
)

func (k InputKind) String() string {
	return nameOf(k, "propose", "tick", "receive", "restart", "abstain", "regroup")
}

// Input is one step of one node, with its arguments.
type Input struct {
	Kind    InputKind
	Time    uint64   // of Propose and Regroup
	Payload Hash     // of Propose and Regroup; of Abstain, the marker
	Peer    NodeID   // of Tick; NoNode sends nothing
	Message *Message // of Receive
	Change  Change   // of Propose
	// Backup, of Abstain, is an older durable state that first takes the place of the
	// node's own; its ledger is cut back to that tip. With nil, nothing is forgotten.
	Backup *State
}

// EffectKind names one thing that a step did to a block.
type EffectKind uint8

// The effects. docs/reference/protocol.md says when each occurs.
const (
	Proposed    EffectKind = iota // the node made the block
	Adopted                       // the node took the block from a message
	Ignored                       // an incoming entry was refused, and its mass is lost
	Discarded                     // the block gave way to a rival, and its mass is lost
	RoundRaised                   // a lock on the block overruled a higher-ranked rival
	Agreed                        // the node's own count moved the block into Agreement
	Decided                       // the block was confirmed, by the node's count or on adoption
	CaughtUp                      // the block was confirmed through catch-up
	Retired                       // the confirmed entry left the cache, and its mass is lost
)

func (k EffectKind) String() string {
	return nameOf(k, "proposed", "adopted", "ignored", "discarded", "round-raised",
		"agreed", "decided", "caught-up", "retired")
}

// Effect is one thing that a step did to a block.
type Effect struct {
	Kind  EffectKind
	Block *Block
	Lost  Mass // of Ignored, Discarded and Retired
}

// Output is what one step gives out.
type Output struct {
	Send      *Message // nil if the step sends nothing
	Confirmed []*Block // appended to the ledger, in this order
	Effects   []Effect // in the order in which they happened
}

// Transition is one step of one node, whole. The invariants are written over it.
type Transition struct {
	Node          NodeID
	Input         Input
	Before, After State
	Output        Output
}
