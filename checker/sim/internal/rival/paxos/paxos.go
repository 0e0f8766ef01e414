// Package paxos is single-decree Paxos, run in full for each height, with the
// turn to propose passing from node to node. A block costs five rounds of
// messages: prepare, promise, accept, accepted and decide.
//
// It leaves out stable storage, reconfiguration and Multi-Paxos's standing leader.
package paxos

import (
	"context"
	"time"

	"github.com/becp/becp/checker/sim/internal/rival"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/traces"
)

// Neither timeout runs out in the paper's experiment.
const (
	resendAfter = time.Second     // a proposer repeats its request
	patience    = 3 * time.Second // for each node that is ahead in the line to take over
)

type kind uint8

const (
	prepare kind = iota
	promise
	accept
	accepted
	decide
	behind // asks for the decisions from a height on
)

type message struct {
	kind           kind
	height         uint64 // the instance; of a decide, the first block that it carries
	ballot         uint64
	acceptedBallot uint64       // of a promise
	value          *rival.Chain // of a promise, if any; of an accept; the last block of a decide
}

type node struct {
	tip *rival.Chain

	// As the acceptor of the height above tip.
	promised, acceptedBallot uint64
	acceptedValue            *rival.Chain

	attempt *attempt // nil unless it is proposing
}

type attempt struct {
	request message // the prepare, and then the accept
	votes   rival.Votes
	highest message // the promise with the highest accepted ballot
}

type cluster struct {
	pause  time.Duration
	quorum int
	nodes  []node
}

// Run simulates Paxos.
func Run(ctx context.Context, cfg simnet.Config, load rival.Load) (simnet.Result, error) {
	if err := rival.Check("paxos", cfg, load, simnet.MaxNodes); err != nil {
		return simnet.Result{}, err
	}
	return rival.Run(ctx, cfg, newCluster(cfg.Nodes, load))
}

func newCluster(nodes int, load rival.Load) *cluster {
	return &cluster{pause: load.Pause(), quorum: nodes/2 + 1, nodes: make([]node, nodes)}
}

func (c *cluster) Start(n *simnet.Node[message]) {
	c.nodes[n.ID()].tip = rival.Genesis()
	c.lineUp(n, 0, 0)
}

// lineUp sets the time at which the node will propose, if none of those from first up to itself has decided by then.
func (c *cluster) lineUp(n *simnet.Node[message], wait time.Duration, first uint64) {
	size := uint64(len(c.nodes))
	ahead := (uint64(n.ID()) + size - first%size) % size
	n.SetTimer(n.Now() + wait + time.Duration(ahead)*patience)
}

func (c *cluster) Timer(n *simnet.Node[message]) {
	self := &c.nodes[n.ID()]
	if self.attempt == nil {
		size := uint64(len(c.nodes))
		ballot := (self.promised/size+1)*size + uint64(n.ID()) // no other node can draw it
		self.attempt = &attempt{
			request: message{kind: prepare, height: self.tip.Height + 1, ballot: ballot},
			votes:   rival.NewVotes(len(c.nodes)),
		}
	}
	c.ask(n, self.attempt.request)
}

func (c *cluster) ask(n *simnet.Node[message], request message) {
	n.SetTimer(n.Now() + resendAfter)
	n.Broadcast(request)
	c.Receive(n, n.ID(), request)
}

func (c *cluster) Receive(n *simnet.Node[message], from traces.NodeID, m message) {
	self := &c.nodes[n.ID()]
	next := self.tip.Height + 1
	switch {
	case m.kind == promise || m.kind == accepted:
		c.count(n, from, m)
	case m.height > next:
		n.Send(from, message{kind: behind, height: next})
	case m.kind == decide:
		c.learn(n, m.value)
	case m.height < next:
		n.Send(from, message{kind: decide, height: m.height, value: self.tip})
	case m.kind != behind && m.ballot >= self.promised:
		c.vote(n, from, m)
	}
}

// vote is the acceptor's answer to a prepare or an accept that no promise forbids.
func (c *cluster) vote(n *simnet.Node[message], from traces.NodeID, m message) {
	self := &c.nodes[n.ID()]
	self.promised = m.ballot
	answer := message{kind: promise, height: m.height, ballot: m.ballot, acceptedBallot: self.acceptedBallot, value: self.acceptedValue}
	if m.kind == accept {
		self.acceptedBallot, self.acceptedValue = m.ballot, m.value
		answer = message{kind: accepted, height: m.height, ballot: m.ballot}
	}
	if from == n.ID() {
		c.count(n, from, answer)
		return
	}
	self.attempt = nil
	c.lineUp(n, 0, uint64(from))
	n.Send(from, answer)
}

func (c *cluster) count(n *simnet.Node[message], from traces.NodeID, m message) {
	self := &c.nodes[n.ID()]
	a := self.attempt
	if a == nil || m.height != a.request.height || m.ballot != a.request.ballot || (m.kind == promise) != (a.request.kind == prepare) {
		return
	}
	if m.acceptedBallot > a.highest.acceptedBallot {
		a.highest = m
	}
	if a.votes.Add(from); a.votes.Count() < c.quorum {
		return
	}
	if m.kind == accepted {
		n.Broadcast(message{kind: decide, height: m.height, value: a.request.value})
		c.learn(n, a.request.value)
		return
	}
	// A value that some acceptor holds may have been chosen already, so it takes the place of a new one.
	a.request.kind, a.request.value = accept, a.highest.value
	if a.request.value == nil {
		a.request.value = rival.Propose(n, self.tip, m.ballot)
	}
	a.votes.Clear()
	c.ask(n, a.request)
}

func (c *cluster) learn(n *simnet.Node[message], decided *rival.Chain) {
	if self := &c.nodes[n.ID()]; decided.Height > self.tip.Height {
		*self = node{tip: rival.Confirm(n, self.tip, decided)}
		c.lineUp(n, c.pause, decided.Height)
	}
}

func (c *cluster) Size(m message) int {
	const fixed = rival.HeaderBytes + 2*rival.NumberBytes
	switch {
	case m.value == nil:
		return fixed
	case m.kind == decide:
		return fixed + int(m.value.Height-m.height+1)*rival.BlockBytes
	}
	return fixed + rival.BlockBytes
}
