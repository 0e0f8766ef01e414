// Package raft is Raft with elections, heartbeats and log repair. As in the
// paper's experiment, a refused vote and a heartbeat with nothing new go unanswered.
//
// The paper's election timeout of 1.0 to 1.2 s elects nobody among 1,000 nodes:
// a quarter of them stand before the first request can arrive, every time. So
// the random part of the timeout doubles with each term that finds no leader.
//
// It leaves out stable storage, snapshots, reconfiguration and pre-vote.
package raft

import (
	"context"
	"math/bits"
	"time"

	"github.com/becp/becp/checker/internal/experiment"
	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/traces"
)

const (
	minTimeout    = time.Second
	timeoutSpread = 200 * time.Millisecond
)

type kind uint8

const (
	requestVote kind = iota
	vote
	appendEntries
	appended
	refused
)

// A log is a rival.Chain, and an entry's term is its block's Time.
type message struct {
	log    *rival.Chain // a request for a vote names its end; an append carries it from above index
	term   uint32
	index  uint32 // of an append, the entry before the new ones; of an answer, the last entry known to match
	commit uint32
	kind   kind
}

type node struct {
	term, lastLedTerm uint32
	voted             bool
	log, committed    *rival.Chain
	votes             *rival.Votes // nil unless it is a candidate
	leader            *leader      // nil unless it leads
}

type leader struct {
	matched                 []uint32    // for each follower, the entry after which to send
	acks                    rival.Votes // for the log's last entry
	heartbeatAt, proposesAt time.Duration
}

type cluster struct {
	pause        time.Duration
	quorum       int
	maxDoublings uint32
	nodes        []node
}

// Run simulates Raft.
func Run(ctx context.Context, cfg simnet.Config, load rival.Load) (simnet.Result, error) {
	if err := rival.Check("raft", cfg, load, rival.MaxAllToAllNodes); err != nil {
		return simnet.Result{}, err
	}
	return rival.Run(ctx, cfg, newCluster(cfg.Nodes, load))
}

func newCluster(nodes int, load rival.Load) *cluster {
	// At the widest spread, timers run out further apart than a message takes.
	return &cluster{pause: load.Pause(), quorum: nodes/2 + 1, maxDoublings: uint32(bits.Len(uint(nodes))), nodes: make([]node, nodes)}
}

func (c *cluster) Start(n *simnet.Node[message]) {
	c.nodes[n.ID()] = node{log: rival.Genesis(), committed: rival.Genesis()}
	c.resetElectionTimer(n)
}

func (c *cluster) resetElectionTimer(n *simnet.Node[message]) {
	self := &c.nodes[n.ID()]
	spread := timeoutSpread << min(self.term-self.lastLedTerm, c.maxDoublings)
	n.SetTimer(n.Now() + minTimeout + time.Duration(n.Rand().IntN(int(spread))))
}

func (c *cluster) Timer(n *simnet.Node[message]) {
	self := &c.nodes[n.ID()]
	l := self.leader
	if l == nil {
		votes := rival.NewVotes(len(c.nodes))
		self.term, self.voted, self.votes = self.term+1, true, &votes
		c.resetElectionTimer(n)
		n.Broadcast(message{kind: requestVote, term: self.term, log: self.log})
		c.countVote(n, n.ID())
		return
	}
	if n.Now() >= l.heartbeatAt {
		l.heartbeatAt += experiment.Cycle
	}
	if n.Now() >= l.proposesAt {
		self.log, l.proposesAt = rival.Propose(n, self.log, uint64(self.term)), simnet.Never
		l.acks.Clear()
		c.countAck(n, n.ID())
	}
	c.replicate(n)
}

// replicate sends each follower the entries that it has not acknowledged, which is mostly none.
func (c *cluster) replicate(n *simnet.Node[message]) {
	self := &c.nodes[n.ID()]
	for to, index := range self.leader.matched {
		if to := traces.NodeID(to); to != n.ID() {
			n.Send(to, message{kind: appendEntries, term: self.term, log: self.log, index: index, commit: uint32(self.committed.Height)})
		}
	}
	n.SetTimer(min(self.leader.heartbeatAt, self.leader.proposesAt))
}

func (c *cluster) Receive(n *simnet.Node[message], from traces.NodeID, m message) {
	self := &c.nodes[n.ID()]
	if m.term < self.term {
		if m.kind == appendEntries {
			n.Send(from, message{kind: refused, term: self.term})
		}
		return
	}
	if m.term > self.term {
		self.term, self.voted, self.votes = m.term, false, nil
		if self.leader != nil {
			self.leader = nil
			c.resetElectionTimer(n)
		}
	}
	switch {
	case m.kind == requestVote && !self.voted && upToDate(m.log, self.log):
		self.voted = true
		c.resetElectionTimer(n)
		n.Send(from, message{kind: vote, term: self.term})
	case m.kind == vote && self.votes != nil:
		c.countVote(n, from)
	case m.kind == appendEntries:
		c.follow(n, from, m)
	case m.kind == refused && self.leader != nil:
		self.leader.matched[from] = m.index
	case m.kind == appended && self.leader != nil:
		self.leader.matched[from] = max(self.leader.matched[from], m.index)
		if uint64(m.index) == self.log.Height {
			c.countAck(n, from)
		}
	}
}

func upToDate(candidate, voter *rival.Chain) bool {
	return candidate.Time > voter.Time || candidate.Time == voter.Time && candidate.Height >= voter.Height
}

func (c *cluster) countVote(n *simnet.Node[message], from traces.NodeID) {
	self := &c.nodes[n.ID()]
	if self.votes.Add(from); self.votes.Count() < c.quorum {
		return
	}
	// It proposes at once, since only an entry of its own term can commit those before it.
	l := &leader{matched: make([]uint32, len(c.nodes)), acks: rival.NewVotes(len(c.nodes)), heartbeatAt: n.Now(), proposesAt: n.Now()}
	for i := range l.matched {
		l.matched[i] = uint32(self.log.Height)
	}
	self.votes, self.leader, self.lastLedTerm = nil, l, self.term
	n.SetTimer(n.Now())
}

func (c *cluster) countAck(n *simnet.Node[message], from traces.NodeID) {
	self := &c.nodes[n.ID()]
	l := self.leader
	if l.acks.Add(from); l.acks.Count() >= c.quorum && self.committed != self.log {
		self.committed, l.proposesAt = rival.Confirm(n, self.committed, self.log), n.Now()+c.pause
		c.replicate(n)
	}
}

func (c *cluster) follow(n *simnet.Node[message], from traces.NodeID, m message) {
	self := &c.nodes[n.ID()]
	self.votes, self.lastLedTerm = nil, self.term
	c.resetElectionTimer(n)
	before := uint64(m.index)
	if self.log.Height < before || self.log.UpTo(before).Time != m.log.UpTo(before).Time {
		n.Send(from, message{kind: refused, term: self.term, index: uint32(self.committed.Height)})
		return
	}
	if !self.log.Extends(m.log) { // a late append must not shorten the log
		self.log = m.log
	}
	self.committed = rival.Confirm(n, self.committed, m.log.UpTo(uint64(m.commit)))
	if m.log.Height > before {
		n.Send(from, message{kind: appended, term: self.term, index: uint32(m.log.Height)})
	}
}

func (c *cluster) Size(m message) int {
	switch m.kind {
	case vote:
		return rival.HeaderBytes + rival.NumberBytes
	case requestVote:
		return rival.HeaderBytes + 3*rival.NumberBytes
	case appendEntries:
		return rival.HeaderBytes + 4*rival.NumberBytes + int(m.log.Height-uint64(m.index))*rival.BlockBytes
	}
	return rival.HeaderBytes + 2*rival.NumberBytes
}
