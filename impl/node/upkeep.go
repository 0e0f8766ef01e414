package node

import (
	"math"
	"slices"
	"time"

	"github.com/becp/becp/impl/internal/roster"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

const (
	// MinVoters is the fewest that demotion leaves. Two voters would survive no further failure, and one would be the only copy.
	MinVoters = 3

	// In a cluster too large to watch everyone, a node watches the voters that follow it by id.
	watchedOfMany = 4
	// A learner has caught up if a barrier of its own comes back this quickly.
	caughtUpWithin = 5 * time.Second
)

// upkeep is the changes that a node asks for by itself: its own promotion, and the demotion of silent voters.
//
// Each waits for a quick barrier. That shows that the node has caught up and reaches a quorum. Without it, a
// learner far behind would weaken the quorum, and a node that was cut off would blame the others on its return.
type upkeep struct {
	ticket    *Ticket // the barrier or request under way
	isBarrier bool
	since     uint64 // the cycle in which it began

	watched   map[traces.NodeID]uint64 // the cycle from which each has been silent
	watchAt   uint64                   // the cycle of the next look at them
	silent    []traces.NodeID          // for too long, at the last look
	warnedOld bool

	tip       uint64 // the height at which the chain has stood since the cycle tipAt
	tipAt     uint64
	overdrawn *Ticket // took a place that the pool did not have

	removals []removal // that this node has asked for
	remindAt uint64    // the cycle in which their nodes are next told to take no transactions
}

type removal struct {
	leaver  traces.NodeID
	request *Ticket
}

func (u *upkeep) noteRemoval(leaver traces.NodeID, request *Ticket) {
	u.removals = append(slices.DeleteFunc(u.removals, func(r removal) bool { return r.leaver == leaver }), removal{leaver, request})
}

// keepDraining renews the lease of each node whose removal is still unconfirmed. In a
// stall that node would otherwise accept transactions again, and then be shut out with them.
func (n *Node) keepDraining() {
	const remindCycles = 16
	u := &n.upkeep
	if n.cycle < u.remindAt {
		return
	}
	u.remindAt = n.cycle + remindCycles
	u.removals = slices.DeleteFunc(u.removals, func(r removal) bool { return isClosed(r.request.outcome.done) })
	for _, r := range u.removals {
		if inquiry := (&wire.Inquiry{Leave: true}); r.leaver == n.cfg.Self {
			n.standing(inquiry)
		} else if !n.isReleased(r.leaver) && n.cfg.Transport.Ready(r.leaver) {
			n.call(r.leaver, inquiry, func([]byte, error) {})
		}
	}
}

// keepUp runs once in each cycle.
func (n *Node) keepUp() {
	u := &n.upkeep
	if n.cfg.Directory == nil || n.cfg.Rules.Base != traces.Quorum || !n.ownRole().IsMember() || n.diskHangs() {
		return
	}
	n.keepDraining()
	n.watchVoters()
	if u.ticket != nil && !isClosed(u.ticket.outcome.done) {
		return
	}
	passed, change := u.ticket != nil && u.isBarrier, n.wantedChange()
	u.ticket = nil
	switch took := n.cycle - u.since; {
	case change.Kind == traces.NoChange && !n.owesChild():
		return
	case passed && change.Kind == traces.Demote && took > n.cfg.cycles(n.cfg.DemoteAfter/2, 50):
		// The silence may have been this node's own, so every peer gets its full time again.
		u.watched, u.silent = nil, nil
		return
	case passed && change.Kind == traces.Demote, passed && change.Kind == traces.Promote && took <= n.cfg.cycles(caughtUpWithin, 100):
		n.log.Info("asking for a change of members", "change", change.String())
		request := tx.Request{Kind: change.Kind, Node: change.Node, Since: n.ledger.ChangedAt()}
		u.ticket, _ = n.submitHidden(request.Data()) // with a full pool, the next cycle tries again
		u.isBarrier = false
	default:
		u.ticket, _ = n.submitHidden(nil)
		u.isBarrier = true
	}
	u.since = n.cycle
}

func (n *Node) wantedChange() traces.Change {
	now := n.roster()
	switch {
	case n.core.Marker() != traces.Hash{} || n.cycle < n.members.drainUntil:
		return traces.Change{}
	case roster.RoleOf(&now, n.cfg.Self) == Learner:
		return traces.Change{Kind: traces.Promote, Node: n.cfg.Self}
	}
	for _, id := range n.upkeep.silent {
		if roster.RoleOf(&now, id) == Voter && roster.Voters(&now) > MinVoters && !n.peers.heardWithin(id, n.silenceLimit()) {
			return traces.Change{Kind: traces.Demote, Node: id}
		}
	}
	return traces.Change{}
}

// owesChild reports whether it is this node's turn to put a block on top of a removal. Until there is one,
// the removed node is neither shut out nor safe to switch off. The seats take turns, since any may be down.
func (n *Node) owesChild() bool {
	const cyclesForEachSeat = 4
	u, tip := &n.upkeep, n.core.Tip()
	if u.tip != tip.Height {
		u.tip, u.tipAt = tip.Height, n.cycle
	}
	seat, seated := n.core.Seat(tip.Height + 1)
	return tip.Change.Kind == traces.Remove && n.core.Pref().Height == tip.Height && seated && n.cycle >= u.tipAt+uint64(seat)*cyclesForEachSeat
}

// silenceLimit leaves room for several calls, however short DemoteAfter is.
func (n *Node) silenceLimit() uint64 { return n.cfg.cycles(n.cfg.DemoteAfter, 16) }

// watchPeriod also bounds a doze, or a voter could pass for silent before it had even been asked.
func (n *Node) watchPeriod() uint64 {
	if n.cfg.DemoteAfter == 0 {
		return math.MaxUint64
	}
	return n.silenceLimit() / 8
}

// watchVoters notes which voters have been silent for too long.
func (n *Node) watchVoters() {
	u, limit := &n.upkeep, n.silenceLimit()
	if n.cfg.DemoteAfter == 0 || n.cycle < u.watchAt {
		return
	}
	u.watchAt, u.silent = n.cycle+n.watchPeriod(), nil
	before := u.watched
	u.watched = map[traces.NodeID]uint64{}
	for _, id := range n.votersToWatch() {
		since, known := before[id]
		if !known {
			since = n.cycle
		}
		since = max(since, n.peers.contact(id).heardAt)
		u.watched[id] = since
		if n.cycle > since+limit {
			u.silent = append(u.silent, id)
		}
		// An idle or a large cluster gossips too thinly for silence to mean anything unless a call went unanswered.
		if n.cycle > since+limit/4 && !n.isReleased(id) && n.cfg.Transport.Ready(id) {
			n.call(id, &wire.Inquiry{}, func(_ []byte, err error) { n.onStanding(id, err) })
		}
	}
	if len(u.silent) == 0 {
		return
	}
	if err := n.checkNoneTooOld(traces.NoNode); err != nil {
		if u.silent = nil; !u.warnedOld {
			n.log.Warn("cannot demote a silent voter", "error", err)
		}
		u.warnedOld = true
	}
}

func (n *Node) onStanding(from traces.NodeID, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if err == nil {
		n.peers.heardFrom(from)
	}
}

func (n *Node) votersToWatch() []traces.NodeID {
	now := n.roster()
	voters := roster.Voters(&now)
	if voters <= MinVoters || roster.RoleOf(&now, n.cfg.Self) != Voter {
		return nil
	}
	count := voters - 1
	if count > maxAsked {
		count = watchedOfMany
	}
	ids := make([]traces.NodeID, count)
	for i := range ids {
		ids[i] = roster.VoterAt(&now, (roster.Position(&now, n.cfg.Self)+1+i)%voters)
	}
	return ids
}
