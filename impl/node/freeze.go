package node

import (
	"errors"
	"slices"

	"github.com/becp/becp/impl/internal/roster"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// This file is every member's part in a regroup, and regroup.go is the coordinator's.

// maxRollCalls may wait for the disk. Their senders ask again.
const maxRollCalls = 64

type rollCall struct {
	*wire.RollCall
	from  traces.NodeID
	reply replyFunc
}

// coordinator is fixed by B_pref, so nodes that could regroup agree on it. Nothing is lost by that: every voter must be up.
// It must not follow the tip, which can move in a freeze: a second coordinator would make a rival of the first one's block.
func (n *Node) coordinator() traces.NodeID {
	after := n.rosters()[1]
	return roster.VoterAt(&after, 0)
}

func (n *Node) isFrozen() bool { return n.notes.Freeze != wire.Plan{} }

func bodyOf(plan wire.Plan) *tx.Body { return tx.NewBody([]tx.Tx{{ID: plan.Barrier}}) }

// mayMerge reports whether a frozen node can take a message without a vote on
// the frozen chain or its next block. Catch-up alone is safe, and may take two pulls.
func (n *Node) mayMerge(m *traces.Message) bool {
	return !n.isFrozen() || !slices.ContainsFunc(m.Slots, func(s traces.Slot) bool { return s.Block.Height <= n.notes.Freeze.Height+1 })
}

// plead tells the coordinator, again and again, that this node cannot vote.
func (n *Node) plead() {
	r := &n.regroup
	if !n.abstains() && !n.isFrozen() || r.pleading || n.cycle < r.pleadAt {
		return
	}
	r.pleadAt = n.cycle + r.pause
	r.pleading = n.askPresence(n.coordinator(), &wire.RollCall{Step: wire.Plead, Plan: n.notes.Freeze}, func(p *wire.Presence) {
		if r.pleading = false; p == nil || p.Obstacle == r.obstacle || !n.abstains() {
			return
		}
		if r.obstacle = p.Obstacle; r.obstacle != "" {
			n.log.Warn("too many members abstain to form a quorum", "obstacle", r.obstacle)
		}
	})
}

// askPresence reports whether the call went out. If so, done gets the answer or nil, under the lock.
func (n *Node) askPresence(peer traces.NodeID, call *wire.RollCall, done func(*wire.Presence)) bool {
	onReply := func(reply []byte, callErr error) {
		presence, _, err := decodeReply[*wire.Presence](reply)
		n.mu.Lock()
		defer n.unlock()
		if callErr != nil || err != nil {
			presence = nil
		}
		if n.stage == running {
			done(presence)
			n.advance()
		}
	}
	switch {
	case peer == n.cfg.Self:
		n.holdRollCall(peer, call, onReply)
		n.answerRollCalls()
	case n.cfg.Transport == nil || !n.cfg.Transport.Ready(peer) || n.isReleased(peer):
		return false
	default:
		n.call(peer, call, onReply)
	}
	return true
}

// isReleased reports whether a peer is known to run 87d7c07, which would only log a roll call as malformed.
func (n *Node) isReleased(peer traces.NodeID) bool {
	transport, can := n.cfg.Transport.(interface {
		LevelOf(traces.NodeID) (int, bool)
	})
	if !can {
		return false
	}
	level, known := transport.LevelOf(peer)
	return known && level == 0
}

func (n *Node) holdRollCall(from traces.NodeID, call *wire.RollCall, reply replyFunc) {
	if r := &n.regroup; len(r.calls) < maxRollCalls && n.cfg.Rules.Base == traces.Quorum {
		r.calls = append(r.calls, rollCall{call, from, reply})
	} else {
		n.refuse(reply, errors.New("the node cannot take a roll call now"))
	}
}

// answerRollCalls leaves a call that changed the state waiting for the commit. Its token is spent by then, so it is only answered.
func (n *Node) answerRollCalls() {
	r := &n.regroup
	for len(r.calls) > 0 && n.isSettled() {
		call := r.calls[0]
		if n.obey(call); !n.isSettled() {
			return
		}
		r.calls = slices.Delete(r.calls, 0, 1)
		n.answer(call.reply, n.presence())
	}
}

func (n *Node) obey(call rollCall) {
	r, pref := &n.regroup, n.core.Pref()
	switch {
	case call.Step == wire.Plead:
		if r.pleas[call.from] = n.cycle; call.Plan != (wire.Plan{}) {
			r.frozenUntil = n.cycle + r.patience
		}
		return
	// The token is drawn anew at each start. A Freeze from before a restore would otherwise
	// give the node a marker whose block exists already, and in whose descendants it has voted.
	case call.Token != r.token || r.token == 0 || call.from != n.coordinator():
		return
	case call.Step == wire.Freeze && call.Tip == n.core.Tip().Hash && call.Plan.Parent == pref.Hash && n.notes.Fork.Height == 0:
		if n.notes.Freeze = call.Plan; call.Fresh && n.abstains() {
			n.abstainUntil(bodyOf(call.Plan).Hash)
		}
	case call.Step == wire.Thaw:
		n.notes.Freeze = wire.Plan{}
	default:
		return
	}
	r.token = 0
	n.saveNotes()
}

func (n *Node) presence() *wire.Presence {
	r, notes, tip := &n.regroup, &n.notes, n.core.Tip()
	for r.token == 0 {
		r.token = n.random.Uint64()
	}
	return &wire.Presence{
		Token: r.token, Height: tip.Height, Tip: tip.Hash, Pref: n.core.Pref().Hash,
		Abstains: n.abstains(), Certain: notes.Doubt.Certain, LossAccepted: notes.Doubt.LossAccepted,
		FrozenFor: notes.Freeze, Obstacle: r.found,
	}
}

func (n *Node) refuseRollCalls() {
	for _, call := range n.regroup.calls {
		n.refuse(call.reply, n.errStopped())
	}
	n.regroup.calls = nil
}
