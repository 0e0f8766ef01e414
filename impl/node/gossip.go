package node

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

type replyFunc = func(reply []byte, err error)

// Handle takes a peer's request without blocking, and keeps nothing of it. It
// calls reply exactly once, perhaps before it returns.
func (n *Node) Handle(from traces.NodeID, request []byte, reply func([]byte, error)) {
	// Decoding and hashing need no lock.
	frame, bodies, err := decodeFrame(request)
	var offered *tx.Body
	if offer, isOffer := frame.(*wire.Offer); isOffer {
		offered, err = tx.ParseBody(offer.Body)
	}

	n.mu.Lock()
	defer n.unlock()
	switch {
	case !n.admitsPeer(from):
		n.refuse(reply, fmt.Errorf("node %d is not a peer of node %d", from, n.cfg.Self))
		return
	case n.stage != running:
		if push, isGossip := frame.(*wire.Gossip); isGossip && err == nil {
			n.drop(&received{Gossip: *push, from: from}, traces.DropShutdown)
		}
		n.refuse(reply, n.errStopped())
		return
	case err != nil:
		n.rejectFrame(from, err, reply)
		return
	}
	n.peers.heardFrom(from)
	switch frame := frame.(type) {
	case *wire.Gossip:
		n.receive(from, frame, bodies, traces.Push, reply)
		n.advance()
	case *wire.RollCall:
		n.holdRollCall(from, frame, reply)
		n.advance()
	case *wire.Fetch:
		n.answer(reply, n.bodiesFor(frame))
	case *wire.Offer:
		n.takeOffer(from, frame.Height, offered, reply)
	case *wire.Inquiry:
		n.answerInquiry(frame, reply)
	default:
		n.rejectFrame(from, errors.New("it is a reply, not a request"), reply)
	}
}

// Serve is Handle for a transport that gives each request a goroutine.
func (n *Node) Serve(ctx context.Context, from traces.NodeID, request []byte) ([]byte, error) {
	type result struct {
		reply []byte
		err   error
	}
	results := make(chan result, 1)
	var decided atomic.Bool // by the reply or by ctx, whichever comes first
	n.Handle(from, request, func(reply []byte, err error) {
		if !decided.Swap(true) {
			results <- result{reply, err}
		} else if pull, _, err := decodeReply[*wire.Gossip](reply); err == nil {
			n.dropUnsent(from, pull.ID, traces.DropUnreachable)
		}
	})
	select {
	case r := <-results:
		return r.reply, r.err
	case <-ctx.Done():
		if !decided.Swap(true) {
			return nil, ctx.Err()
		}
		r := <-results
		return r.reply, r.err
	}
}

func (n *Node) answer(reply replyFunc, frame wire.Frame) {
	n.later = append(n.later, func() { reply(wire.Encode(frame)) })
}

// refuse fails a request, if there is one.
func (n *Node) refuse(reply replyFunc, err error) {
	if reply != nil {
		n.later = append(n.later, func() { reply(nil, err) })
	}
}

// rejectFrame gives up bytes that no honest peer sends.
func (n *Node) rejectFrame(from traces.NodeID, err error, reply replyFunc) {
	n.complain(from, err)
	n.drop(&received{from: from, reply: reply}, traces.DropMalformed)
}

// outgoing is an encoded push, or a pull with the reply that takes it.
type outgoing struct {
	to    traces.NodeID
	id    traces.MessageID
	data  []byte
	reply replyFunc
}

// send transmits a message as soon as all that it may reveal is on disk.
func (n *Node) send(id traces.MessageID, m *traces.Message, reply replyFunc) {
	data, err := n.encodeGossip(&wire.Gossip{ID: id, Message: m, Peers: n.peers.sample()})
	o := outgoing{m.To, id, data, reply}
	if reply == nil {
		n.notePush(m.To)
	}
	switch {
	case err != nil:
		n.fail(fmt.Errorf("sending a %v: %w", m.Kind, err))
		n.dropUnsent(m.To, id, traces.DropMalformed)
		n.refuse(reply, n.errStopped())
	// Even a step that changed nothing may repeat the vote of an earlier one that is not yet on disk.
	case n.disk.stateChanged:
		n.disk.outbox = append(n.disk.outbox, o)
	default:
		if err := n.cfg.Trace.Flush(); err != nil {
			n.fail(err)
			n.refuse(reply, n.errStopped())
			return
		}
		n.transmit(o)
	}
}

func (n *Node) transmit(o outgoing) {
	n.counters.Sent++
	if o.reply != nil {
		n.later = append(n.later, func() { o.reply(o.data, nil) })
		return
	}
	n.peers.contact(o.to).unanswered++
	n.peers.asked(o.to)
	sentAt := n.cycle
	n.later = append(n.later, func() {
		n.callBriefly(o.to, o.data, func(reply []byte, err error) { n.onPull(o, sentAt, reply, err) })
	})
}

// briefCaller is a Transport with a cheaper way for a call whose reply is short.
type briefCaller interface {
	CallBriefly(peer traces.NodeID, request []byte, done func(reply []byte, err error))
}

// callBriefly needs no lock. A paced node keeps to Call, whose far end records a pull that it could not send.
func (n *Node) callBriefly(peer traces.NodeID, request []byte, done replyFunc) {
	if transport, can := n.cfg.Transport.(briefCaller); can && n.pace.eager {
		transport.CallBriefly(peer, request, done)
	} else {
		n.cfg.Transport.Call(peer, request, done)
	}
}

// dropUnsent records a message of this node that is known never to leave it. It needs no lock.
func (n *Node) dropUnsent(to traces.NodeID, id traces.MessageID, reason traces.DropReason) {
	n.cfg.Trace.Drop(traces.Drop{From: n.cfg.Self, To: to, ID: id, Reason: reason})
}

func (n *Node) onPull(push outgoing, sentAt uint64, reply []byte, callErr error) {
	from := push.to
	pull, bodies, err := decodeReply[*wire.Gossip](reply)
	n.mu.Lock()
	defer n.unlock()
	n.notePushEnded(from)
	switch {
	case errors.Is(callErr, ErrNotSent):
		n.counters.Unanswered++
		n.dropUnsent(from, push.id, traces.DropUnreachable)
	case n.stage != running:
		if callErr == nil && err == nil {
			n.drop(&received{Gossip: *pull, from: from}, traces.DropShutdown)
		}
	case callErr != nil:
		// Either the push or the pull was lost. Only the two traces together can tell which.
		n.counters.Unanswered++
	case err != nil:
		n.rejectFrame(from, err, nil)
	default:
		n.peers.answered(from, sentAt)
		n.receive(from, pull, bodies, traces.Pull, nil)
	}
	if n.stage == running {
		n.advance()
	}
}

func decodeReply[T wire.Frame](reply []byte) (T, []*tx.Body, error) {
	frame, bodies, err := decodeFrame(reply)
	expected, isExpected := frame.(T)
	if err == nil && !isExpected {
		err = errors.New("it is the wrong kind of reply")
	}
	return expected, bodies, err
}
