package becpsim

import (
	"fmt"
	"time"

	"github.com/becp/becp/checker/internal/experiment"
	"github.com/becp/becp/checker/sim/internal/simnet"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

type link = simnet.Node[*packet]

// node holds, in one piece of memory, what every step touches.
type node struct {
	watched bool // every step is judged whole
	record  *record
	trace   *traces.Recorder
	core    core.Core
	peers   core.PeerCache // unused under quorum
}

// worker is the memory that the nodes of one goroutine share.
type worker struct {
	out          core.Output
	mergeSpace   core.MergeSpace
	spare        simnet.Pool[packet]
	packer       packer
	judge        judge
	traced       traces.State
	lostV, lostW uint64   // SSEP mass in lost messages
	_            [64]byte // keeps the next worker off this one's cache lines
}

// Start implements simnet.Protocol.
func (c *cluster) Start(l *link) {
	l.SetTimer(time.Duration(l.Rand().IntN(int(startSpread))))
}

// Timer implements simnet.Protocol. It is one cycle.
func (c *cluster) Timer(l *link) {
	n, w := &c.nodes[l.ID()], c.workers[l.Worker()]
	l.SetTimer(l.Now() + experiment.Cycle)
	c.prefetchSpare(w)
	if ticks := n.core.Ticks(); c.proposes(l, ticks+1) {
		in := traces.Input{Kind: traces.Propose, Time: ticks, Payload: traces.SchedulePayload(l.ID(), ticks)}
		n.core.Propose(in.Time, in.Payload, &w.out)
		c.finishStep(l, n, w, &in, 0)
	}
	in := traces.Input{Kind: traces.Tick, Peer: c.pickPeer(l, n)}
	n.core.Tick(in.Peer, &w.out)
	c.finishStep(l, n, w, &in, 0)
}

func (c *cluster) proposes(l *link, cycle uint64) bool {
	if c.settling {
		return l.ID() == c.lastProposer
	}
	return cycle == 1 || cycle%uint64(c.cfg.BlockInterval) == 0 && l.Rand().Float64() < c.cfg.BlockProb
}

func (c *cluster) pickPeer(l *link, n *node) traces.NodeID {
	if !c.quorum {
		return n.peers.Pick()
	}
	if len(c.nodes) == 1 {
		return traces.NoNode
	}
	if height, seat, seated := c.undecidedSeat(n); seated {
		other := l.Rand().IntN(c.facts.seats - 1)
		if other >= seat {
			other++
		}
		return n.core.SeatHolder(height, other)
	}
	peer := traces.NodeID(l.Rand().IntN(len(c.nodes) - 1))
	if peer >= l.ID() {
		peer++
	}
	return peer
}

// undecidedSeat returns the node's lowest seat in a committee that has yet to decide.
// Its holders push to each other, since their votes would else have to find each other among all the nodes.
func (c *cluster) undecidedSeat(n *node) (height uint64, seat int, seated bool) {
	if c.facts.seats == len(c.nodes) || c.facts.seats == 1 {
		return 0, 0, false
	}
	for height := n.core.Tip().Height + 1; height <= n.core.Pref().Height; height++ {
		if seat, seated := n.core.Seat(height); seated {
			return height, seat, true
		}
	}
	return 0, 0, false
}

// Size implements simnet.Protocol.
func (c *cluster) Size(p *packet) int { return int(p.bytes) }

// Receive implements simnet.Protocol.
func (c *cluster) Receive(l *link, from traces.NodeID, p *packet) {
	n, w := &c.nodes[l.ID()], c.workers[l.Worker()]
	m := w.packer.unpack(p, c.spent)
	err := n.core.Receive(m, &w.out)
	if err == nil {
		c.finishStep(l, n, w, &traces.Input{Kind: traces.Receive, Message: m}, p.id)
		if !c.quorum {
			err = n.peers.MergeSample(from, &p.peers, &w.mergeSpace)
		}
	}
	if err != nil {
		l.Broke(traces.Conformance, fmt.Sprintf("node %d refused a message of node %d: %v", l.ID(), from, err))
	}
	w.spare.Put(p, len(c.nodes))
}

// finishStep judges and records the step that filled w.out, and sends its message.
func (c *cluster) finishStep(l *link, n *node, w *worker, in *traces.Input, received traces.MessageID) {
	w.judge.steps++
	if len(w.out.Effects) > 0 {
		n.record.note(l, w.out.Effects)
	}
	if n.watched || w.out.Persist == core.PersistNow {
		c.judgeStep(l, n, w, in)
	}
	var sent traces.MessageID
	if n.trace != nil {
		sent = w.traceStep(n, *in, received)
	}
	if w.out.Send != nil {
		c.send(l, n, w, sent)
	}
}

func (c *cluster) send(l *link, n *node, w *worker, id traces.MessageID) {
	p := w.spare.Get()
	p.id = id
	n.peers.Sample(&p.peers)
	w.packer.pack(p, w.out.Send, c.spent)
	m := &p.message
	if !l.Send(m.To, p) {
		w.lostV += m.V
		w.lostW += m.W
		n.trace.Drop(traces.Drop{From: m.From, To: m.To, ID: id, Reason: traces.DropLost})
		w.spare.Put(p, len(c.nodes))
	}
}
