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
	Plead  RollStep = iota // to the coordinator: the sender abstains, or is frozen for Plan
	Survey                 // only answer
	Freeze                 // stand still at Tip and the parent of Plan, until its block comes
	Thaw                   // that block will never come
)

// Plan is what the block of a regroup is made of. The zero value is no plan.
type Plan struct {
	_       struct{} `cbor:",toarray"`
	Parent  traces.Hash
	Height  uint64 // of Parent
	Time    uint64
	Barrier [16]byte // the id of the one barrier in its body
}

// RollCall is a request in the handshake that leads to a regroup. A Presence answers it.
type RollCall struct {
	_    struct{} `cbor:",toarray"`
	Step RollStep
	// Token is from the receiver's last Presence. It serves for one Freeze or Thaw, so a late one has no effect.
	Token uint64
	Tip   traces.Hash
	Plan  Plan
	// Fresh says that the plan was drawn after the receiver's last Presence, so its payload may serve as a marker.
	Fresh bool
}

// Presence is a node's durable state, as far as a regroup depends on it.
type Presence struct {
	_         struct{} `cbor:",toarray"`
	Token     uint64
	Height    uint64 // of Tip
	Tip, Pref traces.Hash

	Abstains, Certain, LossAccepted bool

	FrozenFor Plan
	Obstacle  string // in answer to a plea: what keeps the coordinator from regrouping
}

func (r *RollCall) content() (kind, any) { return kindRollCall, r }
func (p *Presence) content() (kind, any) { return kindPresence, p }

func (r RollCall) frame() (Frame, error) {
	if r.Step > Thaw || r.Step == Freeze && r.Plan == (Plan{}) {
		return nil, fmt.Errorf("its step, %d, is unknown or lacks a plan", r.Step)
	}
	return &r, nil
}

func (p Presence) frame() (Frame, error) { return &p, nil }
