package node

import (
	"cmp"
	"slices"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/traces"
)

// The bounds of pushing between cycles. A push waits for the replies to earlier
// ones, so a slow link or a busy peer slows the sender down.
const (
	maxPushes     = 16 // under way, to peers that are not overdue
	maxPushesEach = 4  // to one peer, of which only the first may leave between cycles
	maxOwed       = 64 // peers waiting to hear of a confirmation; the others ask
)

// A proposer with at least minCrowd transactions pending lets up to lingerCycles begin between two blocks, unless one is full enough.
const (
	minCrowd        = 128
	lingerCycles    = 3
	fullEnoughTxs   = 1024
	fullEnoughBytes = 256 << 10
)

// pace decides when a node under quorum steps between cycles, and when it lets a cycle pass.
// The rules allow a proposal or a tick at any time, so nothing here bears on safety. Nor does
// progress rest on it: a node with work that is getting nowhere pushes to a random peer in every cycle.
type pace struct {
	eager bool
	aimed bool // the tick being taken is for a peer that was chosen, not drawn

	news        uint64 // counts the steps that changed durable state
	alertAt     uint64 // the last cycle with news or work
	confirmedAt uint64 // the last with a confirmation, or 0
	// stuck says that more work would not help before the next reply, commit or cycle.
	// It spares each of many submissions a look at the chain and the peers.
	stuck     bool
	lingering bool // but enough of it would

	restUntil, maxRest, maxDoze uint64 // cycles
	timers                      uint64 // counts those that were set; only the last one counts
	dozing                      bool   // that one is for more than a cycle
	turn                        int    // of the last peer that the idle node pushed to

	pushing []traces.NodeID // one for each push under way
	owed    []traces.NodeID // whose offers were confirmed since the last push to them
	ahead   traces.NodeID   // a peer whose push showed a tip that this node could not reach

	state traces.State // scratch space
	seats []seat
}

func newPace(cfg *Config) pace {
	return pace{
		eager: cfg.Rules.Base == traces.Quorum && !cfg.Paced,
		news:  1, maxRest: cfg.cycles(maxRest, 1), maxDoze: cfg.cycles(maxDoze, 1), turn: int(cfg.Self) - 1, ahead: traces.NoNode,
	}
}

func (p *pace) owe(peer traces.NodeID) {
	if p.eager && len(p.owed) < maxOwed && !slices.Contains(p.owed, peer) {
		p.owed = append(p.owed, peer)
	}
}

func (n *Node) noteStep() {
	if n.out.Persist == core.PersistNow {
		n.pace.news++
		n.pace.alertAt = n.cycle
	}
	if len(n.out.Confirmed) > 0 {
		n.pace.confirmedAt = n.cycle
	}
}

func (n *Node) noteMerged(r *received) {
	m := r.Message
	if r.from == n.handOver.to {
		n.handOver.offeredAt = 0
	}
	// A push carries only the tip, so a node that is further behind has to ask.
	if m.Kind == traces.Push && len(m.Confirmed) > 0 && m.Confirmed[0].Height > n.core.Tip().Height {
		n.pace.ahead, n.pace.alertAt = r.from, n.cycle
	}
}

func (n *Node) notePush(peer traces.NodeID) {
	p, c := &n.pace, n.peers.contact(peer)
	c.pushes, c.pushedAt, c.repeated, c.told = c.pushes+1, n.cycle, c.told == p.news, p.news
	p.pushing = append(p.pushing, peer)
	p.owed = slices.DeleteFunc(p.owed, func(owed traces.NodeID) bool { return owed == peer })
}

func (n *Node) notePushEnded(peer traces.NodeID) {
	if i := slices.Index(n.pace.pushing, peer); i >= 0 {
		n.pace.pushing = slices.Delete(n.pace.pushing, i, i+1)
		n.peers.contact(peer).pushes--
	}
}

func (n *Node) hasWork() bool {
	txs, _ := n.pool.Size()
	return txs > 0 || n.core.Pref().Height > n.core.Tip().Height
}

// onWork acts on a transaction that has just joined the pool.
func (n *Node) onWork() {
	if p := &n.pace; p.eager && (!p.stuck || p.lingering && !n.lingers()) && n.stage == running {
		n.hurry()
		n.commit()
	}
}

// hurry takes the steps that need not wait for the next cycle.
func (n *Node) hurry() {
	p := &n.pace
	if p.stuck, p.lingering = true, false; !p.eager || !n.mayStep() {
		return
	}
	if peer := p.ahead; peer != traces.NoNode {
		// The pull of a push that is under way will bring the same blocks.
		if p.ahead = traces.NoNode; n.peers.contact(peer).pushes == 0 {
			n.pushTo(peer)
		}
	}
	if n.hasWork() || len(n.proposer.chain) > 0 {
		n.moveWork()
	}
	for _, peer := range slices.Clone(p.owed) {
		// One that is not there would be dialled for as long as it stayed on the list.
		if n.peers.isOverdue(peer) || !n.cfg.Transport.Ready(peer) {
			p.owed = slices.DeleteFunc(p.owed, func(owed traces.NodeID) bool { return owed == peer })
		} else {
			n.pushTo(peer)
		}
	}
	p.stuck = n.pool.HasWaiting()
}

// moveWork hands the waiting transactions over or proposes them, and sees to the votes that they need.
func (n *Node) moveWork() {
	if n.followChain(); !n.healthy() {
		return
	}
	txs, _ := n.pool.Size()
	if txs == 0 && !n.leadsChain() {
		return
	}
	if winner := n.winner(); winner != traces.NoNode {
		if h := &n.handOver; h.offeredAt != n.cycle || h.bytes == 0 {
			n.handTo(winner)
		}
		// Only an unanswered call shows that the winner has died with this node's work.
		if c := n.peers.contact(winner); c.askedAt == 0 && c.pushes == 0 && n.cycle > c.heardAt+c.patience() {
			n.pushTo(winner)
		}
		return
	}
	if n.pool.HasWaiting() && n.mayStep() && n.mayPropose() {
		n.propose()
	}
	n.pace.lingering = n.lingers()
	n.gatherVotes()
}

func (n *Node) leadsChain() bool {
	return slices.ContainsFunc(n.proposer.chain, func(c carrier) bool { return c.block.Proposer == n.cfg.Self })
}

// mayPropose reports whether another block is worth its cost now. One block for each round
// of pushes keeps blocks large under load. On a slow link the cycle adds more, so that
// a transaction need not wait out a round trip before it starts on its own.
func (n *Node) mayPropose() bool {
	if n.lingers() {
		return false
	}
	chain := n.proposer.chain
	if len(chain) == 0 || chain[len(chain)-1].block.Proposer != n.cfg.Self {
		return true
	}
	size := 0
	for _, c := range chain {
		size += c.bytes
	}
	if size >= 2*tx.MaxBodyBytes {
		return false // A peer votes on a message only once it has every body.
	}
	if n.proposer.proposedAt < n.cycle {
		return true
	}
	n.core.State(&n.pace.state)
	return !slices.ContainsFunc(n.pace.state.Slots, func(s traces.Slot) bool { return s.Block == n.core.Pref() && s.Lock < s.Round })
}

// lingers reports whether a crowd of clients is worth waiting for. A block costs every node much the same
// whatever it holds, so under heavy load small ones take the processors from the clients that would fill them.
// It waits for most of the work that was pending at the last confirmation, which those same clients can bring.
func (n *Node) lingers() bool {
	p := &n.proposer
	txs, bytes := n.pool.WaitingSize()
	return p.crowd >= minCrowd && n.cycle < p.proposedAt+lingerCycles &&
		txs < min(p.crowd*3/4, fullEnoughTxs, n.cfg.Limits.BlockTxs) && bytes < fullEnoughBytes
}

// gatherVotes pushes to as many seats as the first and the last block of the chain still need.
func (n *Node) gatherVotes() {
	p, chain := &n.pace, n.proposer.chain
	if len(chain) == 0 {
		return
	}
	n.core.State(&p.state)
	for i := range p.state.Slots {
		if s := &p.state.Slots[i]; s.Block == chain[0].block || s.Block == n.core.Pref() {
			n.askSeats(s)
		}
	}
}

func (n *Node) askSeats(s *traces.Slot) {
	p, needed := &n.pace, n.votesNeeded(s)
	p.seats = slices.DeleteFunc(n.seatsToAsk(p.seats[:0], s.Block.Height), func(seat seat) bool {
		return seat.isIn(s.Voters) || n.peers.isOverdue(seat.member)
	})
	slices.SortStableFunc(p.seats, func(a, b seat) int { return cmp.Compare(n.rank(a.member), n.rank(b.member)) })
	for _, seat := range p.seats {
		if needed <= 0 {
			return
		}
		// One that has heard the news and has not voted is passed over: it abstains, or lags.
		c := n.peers.contact(seat.member)
		untold := c.told < p.news || !n.cfg.Rules.FreshPull && !c.repeated // A stale pull shows a vote only at the second push.
		if untold && n.pushTo(seat.member) || c.pushes > 0 || n.holdsPullOf(seat.member) {
			needed--
		}
	}
}

// rank puts near peers first, and among them those that must be pushed to anyway.
func (n *Node) rank(peer traces.NodeID) uint64 {
	c := n.peers.contact(peer)
	rank := 2 * (c.lag / lagUnit)
	if c.pushes == 0 && !slices.Contains(n.pace.owed, peer) {
		rank++
	}
	return rank
}

func (n *Node) holdsPullOf(peer traces.NodeID) bool {
	return slices.ContainsFunc(n.inbox.held, func(r *received) bool { return r.from == peer && r.reply == nil })
}

// pushTo ticks to a chosen peer, if the bounds allow it.
func (n *Node) pushTo(peer traces.NodeID) bool {
	c, underWay := n.peers.contact(peer), 0
	for _, other := range n.pace.pushing {
		// Calls to the dead last until the transport gives up, and would take every place.
		if !n.peers.isOverdue(other) {
			underWay++
		}
	}
	if underWay >= maxPushes || c.pushes >= maxPushesEach || c.pushes > 0 && c.pushedAt == n.cycle ||
		!n.mayStep() || !n.cfg.Transport.Ready(peer) {
		return false
	}
	n.pace.aimed = true
	n.tick(peer)
	n.pace.aimed = false
	return true
}
