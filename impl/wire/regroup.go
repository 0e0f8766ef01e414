package wire

import (
	"fmt"

	"github.com/becp/becp/traces"
)

// The release 87d7c07 refuses these kinds.
const (
	kindRollCall kind = 20
	kindPresence kind = 21
)

// RollStep says what a RollCall asks.
type RollStep uint8

// The steps of a regroup's handshake.
const (
	Plead  RollStep = iota // to the coordinator: the sender abstains, or is frozen for Payload
	Survey                 // only answer
	Freeze                 // stand still at Tip and Pref, until the block with Payload comes
	Thaw                   // that block will never come
)

// RollCall is a request in the handshake that leads to a regroup. A Presence answers it.
type RollCall struct {
	_    struct{} `cbor:",toarray"`
	Step RollStep
	// Token is from the receiver's last Presence. It serves for one Freeze or Thaw, so a late one has no effect.
	Token              uint64
	Tip, Pref, Payload traces.Hash
}

// Presence is a node's durable state, as far as a regroup depends on it.
type Presence struct {
	_         struct{} `cbor:",toarray"`
	Token     uint64
	Height    uint64 // of Tip
	Tip, Pref traces.Hash

	Abstains, Certain, LossAccepted bool

	FrozenFor traces.Hash // the payload of the block that it waits for, or zero
	FrozenAt  uint64      // the height of that block's parent
	Obstacle  string      // in answer to a plea: what keeps the coordinator from regrouping
}

func (r *RollCall) content() (kind, any) { return kindRollCall, r }
func (p *Presence) content() (kind, any) { return kindPresence, p }

func (r RollCall) frame() (Frame, error) {
	if r.Step > Thaw || r.Step == Freeze && r.Payload == (traces.Hash{}) {
		return nil, fmt.Errorf("its step, %d, is unknown or lacks a payload", r.Step)
	}
	return &r, nil
}

func (p Presence) frame() (Frame, error) { return &p, nil }
