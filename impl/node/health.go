package node

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/becp/becp/traces"
)

// Trouble is a kind of reason for which clients should use another node.
type Trouble string

// The kinds of trouble, gravest first.
const (
	Forked     Trouble = "forked"
	NotMember  Trouble = "removed"
	Stalled    Trouble = "stalled"
	Abstaining Trouble = "abstaining"
	NoQuorum   Trouble = "no-quorum"
	Behind     Trouble = "behind"
)

// trouble returns the gravest trouble and its cause, or nothing for a node that is ready.
func (n *Node) trouble() (Trouble, string) {
	switch {
	case n.errForked() != nil:
		return Forked, n.errForked().Error()
	case n.ownRole() == Removed:
		return NotMember, ErrRemoved.Error()
	case n.abstains() && !n.diskHangs():
		return Abstaining, n.abstention()
	case n.watch.stalled:
		return Stalled, n.stallCause()
	}
	if cause := n.isolation(); cause != "" {
		return NoQuorum, cause
	}
	if n.ownRole() == Stranger {
		return Behind, "this node is catching up, and has not yet reached the block that adds it"
	}
	if n.isBehind() {
		return Behind, fmt.Sprintf("this node is catching up: it has %d blocks of at least %d", n.disk.head.Height, n.disk.head.Height+n.lag())
	}
	return "", ""
}

func (n *Node) abstention() string {
	waits := cmp.Or(n.regroup.obstacle, n.isolation(), "it votes again once a quorum of the others has confirmed a new block for it")
	return fmt.Sprintf("this node abstains because %s; %s", n.notes.Doubt.Reason, waits)
}

func (n *Node) diskHangs() bool { return n.cycle-n.watch.diskAt > n.watch.limit/2 }

// Diagnosis says what this node can see of why a transaction is not being confirmed.
func (n *Node) Diagnosis() string {
	n.mu.Lock()
	defer n.mu.Unlock()
	if trouble, cause := n.trouble(); trouble != "" {
		return cause
	}
	if n.diskHangs() {
		return n.stallCause()
	}
	return "this node sees no fault so far"
}

// stallCause names the nearest cause first: a node whose own disk hangs hears nothing from its peers either.
func (n *Node) stallCause() string {
	switch {
	case n.diskHangs():
		return "a write to this node's store has not finished, so its disk is slow or hung"
	case n.errForked() != nil:
		return n.errForked().Error()
	case n.abstains():
		return n.abstention()
	case n.isFrozen():
		return "too many members abstain to form a quorum, and this node waits for them to regroup"
	case !n.cfg.Rules.CatchUp && n.core.Pref().Height >= maxHeightWithoutCatchUp:
		return "without catch-up every message carries the whole chain, which has reached its limit"
	case n.isolation() != "":
		return n.isolation()
	case n.lag() > 0 || slices.ContainsFunc(n.inbox.held, func(r *received) bool { return len(r.missing) > 0 }):
		return "peers have blocks whose bodies do not reach this node, so a link is slow or loses large messages"
	case n.cfg.Rules.Base != traces.Quorum:
		return "a member is down, or mass was lost in a restart or a dropped message; these rules cannot make up lost mass"
	case len(n.members.peers) > maxAsked:
		return "this node's neighbours answer, but too few voters vote: many may be down or abstain"
	}
	return cmp.Or(n.regroup.found, "a quorum answers, but too few of them vote: they may abstain, lag or wait for their disks")
}

// isolation says why the node cannot reach enough members, or nothing if it can.
func (n *Node) isolation() string {
	w := &n.watch
	if len(n.members.peers) == 0 {
		return ""
	}
	if n.cfg.Rules.Base != traces.Quorum || len(n.members.peers) > maxAsked {
		// Such a node talks to a few members at a time, and so cannot count them.
		if w.heardAt == 0 || n.cycle > w.heardAt+w.limit {
			return "no other member answers this node"
		}
		return ""
	}
	var mute []traces.NodeID
	connected := n.countSeats(func(id traces.NodeID) bool {
		if id == n.cfg.Self {
			return true
		}
		ready := n.cfg.Transport.Ready(id)
		if c := n.peers.contacts[id]; ready && c != nil && c.askedAt > 0 && n.cycle > c.askedAt+w.limit/2 {
			mute = append(mute, id)
		}
		return ready
	})
	switch quorum := n.quorum(); {
	case connected < quorum:
		return fmt.Sprintf("this node reaches %d of %d %s, and a quorum is %d", connected, n.core.Seats(), n.seatNoun(), quorum)
	case connected-len(mute) < quorum:
		return fmt.Sprintf("nodes %v are connected but do not answer, which leaves no quorum; they may have just died, be paused or wait for their disks", mute)
	case w.heardAt == 0 && quorum > 1:
		return "this node has not yet heard how far the others are"
	}
	return ""
}

func (n *Node) seatNoun() string {
	if n.core.Seats() == len(n.members.peers)+1 {
		return "members, itself included"
	}
	return "voters"
}

// sighting is a height that a peer had confirmed in some cycle.
type sighting struct{ height, cycle uint64 }

// noteHeight learns from a message how far its sender is.
func (n *Node) noteHeight(m *traces.Message) {
	w, height := &n.watch, uint64(0)
	if len(m.Confirmed) > 0 {
		height = m.Confirmed[len(m.Confirmed)-1].Height
	}
	if len(m.Slots) > 0 {
		height = max(height, max(m.Slots[0].Block.Height, 1)-1)
	}
	if w.heardAt = n.cycle; height >= w.highest.height {
		w.highest = sighting{height, n.cycle}
	}
	// A full pull hides how much more there is.
	if len(m.Confirmed) == traces.MaxCatchUp && height > n.ledger.Head().Height {
		w.behindUntil = n.cycle + n.cfg.cycles(250*time.Millisecond, 4)
	}
}

// lag is how many blocks some peer is known to be ahead.
func (n *Node) lag() uint64 {
	return n.watch.highest.height - min(n.watch.highest.height, n.disk.head.Height)
}

// isBehind is true of a node that is many blocks behind, or a few for long. Under load every node is a few behind for a moment.
func (n *Node) isBehind() bool {
	w := &n.watch
	return n.lag() >= traces.MaxCatchUp || n.cycle < w.behindUntil || n.disk.head.Height < w.goal.height && n.cycle > w.goal.cycle+w.limit
}
