package node

import (
	"math/bits"
	"slices"
	"time"

	"github.com/becp/becp/traces"
)

// An idle node pushes once in maxRest, and wakes once in maxDoze to keep its count of cycles.
const (
	maxRest = 500 * time.Millisecond
	maxDoze = 200 * time.Millisecond
)

// While blocks are being confirmed in a cluster so small that a proposer can ask every member, a node takes only
// one cycle in flowGap. More random pushes would bring no votes, and each costs two nodes a commit.
const flowGap = 4

// isIdle is true once the last news is old enough for gossip to have spread it, which takes about log n cycles.
func (n *Node) isIdle() bool {
	return n.cycle > n.pace.alertAt+2*uint64(1+bits.Len(uint(len(n.members.peers))))
}

func (n *Node) isFlowing() bool {
	at := n.pace.confirmedAt
	return n.pace.eager && at > 0 && n.cycle <= at+flowGap && len(n.members.peers) <= maxAsked
}

func (n *Node) isBusy() bool {
	return !n.pace.eager || n.hasWork() || len(n.inbox.held) > 0 || len(n.proposer.chain) > 0 || n.abstains()
}

// rests reports whether the node lets this cycle pass. An idle node's rests grow with the time since the last news.
func (n *Node) rests() bool {
	p := &n.pace
	if n.isBusy() {
		p.alertAt = n.cycle
	}
	if n.isIdle() && n.cycle < p.restUntil || n.isFlowing() && n.cycle%flowGap != 0 {
		return true
	}
	p.restUntil = n.cycle + min((n.cycle-p.alertAt)/2, p.maxRest)
	return false
}

// setTimer asks the clock for the next cycle in which there may be something to do.
// Waking a process for every cycle would be most of what an idle node costs.
func (n *Node) setTimer() {
	p, cycles := &n.pace, uint64(1)
	// Replies are timed in cycles, so one that came during a doze would seem to have taken none.
	awaits := slices.ContainsFunc(p.pushing, func(peer traces.NodeID) bool { return !n.peers.isOverdue(peer) })
	if n.isIdle() && !n.isBusy() && !awaits && p.restUntil > n.cycle {
		cycles = min(p.restUntil-n.cycle, p.maxDoze, n.watchPeriod())
	}
	p.timers, p.dozing = p.timers+1, cycles > 1
	timer := p.timers
	n.cfg.Clock.AfterFunc(time.Duration(cycles)*n.cfg.Cycle, func() { n.onCycle(timer, cycles) })
}

// wake ends a doze that work or news has overtaken. The part that has passed goes uncounted, which only lengthens timeouts.
func (n *Node) wake() {
	if n.pace.dozing && n.stage == running && (n.isBusy() || !n.isIdle()) {
		n.setTimer()
	}
}

// cyclePeer returns the peer of this cycle's tick. An idle node of a small cluster takes its
// peers in turn, since its few random pushes could leave one of them untried for long.
func (n *Node) cyclePeer() traces.NodeID {
	peers := n.members.peers
	if !n.isIdle() || len(peers) > maxAsked {
		return n.pickPeer()
	}
	for range peers {
		n.pace.turn = (n.pace.turn + 1) % len(peers)
		if peer := peers[n.pace.turn]; n.cfg.Transport.Ready(peer) {
			return peer
		}
	}
	return traces.NoNode
}
