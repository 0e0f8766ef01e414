package transport

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

// Why a request did not leave.
var (
	errNotConnected = fmt.Errorf("%w: the peer is not connected", node.ErrNotSent)
	errBusy         = fmt.Errorf("%w: the limit of %d requests in flight to the peer is reached", node.ErrNotSent, maxCalls)
)

const streamFailed quic.StreamErrorCode = 1

// Call sends a request on a stream of its own, and calls done once, from another goroutine,
// with the reply. It fails at once if the peer is not Ready: nothing is ever queued for a slow peer.
func (t *Transport) Call(to traces.NodeID, request []byte, done func(reply []byte, err error)) {
	fail := func(err error) {
		t.counters.failedCalls.Add(1)
		t.Ready(to)
		done(nil, err)
	}
	p := t.peer(to)
	if p == nil {
		go fail(fmt.Errorf("%w: node %d is not a peer", node.ErrNotSent, to))
		return
	}
	l, err := p.reserve()
	if err != nil {
		go fail(err)
		return
	}
	running := t.spawn(func() {
		if reply, err := t.exchange(context.Background(), p, l, kindMessage, request, callTimeout); err != nil {
			fail(err)
		} else {
			done(reply, nil)
		}
	})
	if !running {
		go fail(fmt.Errorf("%w: %w", node.ErrNotSent, net.ErrClosed))
	}
}

// AskBarrier has a peer run its Config.Barrier, and waits for the reply.
func (t *Transport) AskBarrier(to traces.NodeID, timeout time.Duration) ([]byte, error) {
	p := t.peer(to)
	if p == nil {
		return nil, errNotConnected
	}
	t.dialSoon(p)
	return t.ask(t.ctx, p, kindBarrier, nil, timeout)
}

// LevelOf returns the Level that a peer stated when it last connected. It is not known before the first time.
func (t *Transport) LevelOf(id traces.NodeID) (level int, known bool) {
	if id == t.cfg.Self {
		return Level, true
	}
	if p := t.peer(id); p != nil {
		level = p.knownLevel()
		return max(level, 0), level != levelUnknown
	}
	return 0, false
}

// Probe waits until a peer has answered a request, and returns its Level. It dials if need be, and tries until ctx ends.
func (t *Transport) Probe(ctx context.Context, id traces.NodeID) (level int, err error) {
	for id != t.cfg.Self {
		p := t.peer(id)
		if p == nil || t.ctx.Err() != nil {
			return 0, fmt.Errorf("node %d is not a peer", id)
		}
		t.dialSoon(p)
		if _, err = t.ask(ctx, p, kindMet, nil, handshakeTimeout); err == nil {
			return p.knownLevel(), nil
		}
		if t.wait(ctx.Done(), redialPause/5); ctx.Err() != nil {
			return 0, fmt.Errorf("node %d does not answer: %s", id, cmp.Or(p.status().Problem, ctx.Err().Error()))
		}
	}
	return Level, nil
}

// ask makes one request of the transport's own, if the peer is connected.
func (t *Transport) ask(ctx context.Context, p *peer, k kind, request []byte, timeout time.Duration) ([]byte, error) {
	l, err := p.reserve()
	if err != nil {
		return nil, err
	}
	return t.exchange(ctx, p, l, k, request, timeout)
}

// exchange uses the place that p.reserve gave, and frees it.
func (t *Transport) exchange(ctx context.Context, p *peer, l *link, k kind, request []byte, timeout time.Duration) (reply []byte, err error) {
	defer func() { p.release(l, err == nil) }()
	stream, err := l.conn.OpenStream()
	if err != nil {
		return nil, fmt.Errorf("%w: %w", node.ErrNotSent, err)
	}
	if ctx.Done() != nil {
		defer context.AfterFunc(ctx, func() { abandon(stream) })()
	}
	p.expect(l)
	return t.roundTrip(stream, k, request, timeout)
}

func (t *Transport) roundTrip(stream *quic.Stream, k kind, request []byte, timeout time.Duration) (reply []byte, err error) {
	_ = stream.SetDeadline(time.Now().Add(timeout)) // it cannot fail
	if err = t.writeFrame(stream, k, request); err == nil {
		_, reply, err = t.readFrame(stream)
	}
	if err != nil {
		abandon(stream)
	}
	return reply, err
}

func abandon(stream *quic.Stream) {
	stream.CancelRead(streamFailed)
	stream.CancelWrite(streamFailed)
}

// acceptStreams answers a connection's requests until it or the transport closes.
// A stream counts toward QUIC's limit until its handler has returned, which bounds the goroutines.
func (t *Transport) acceptStreams(p *peer, conn *quic.Conn) error {
	ctx, cancel := context.WithCancel(t.ctx)
	defer cancel()
	var finished credits
	for {
		stream, err := conn.AcceptStream(ctx)
		if err != nil {
			return err
		}
		t.spawn(func() {
			p.countServing(1)
			defer p.countServing(-1)
			if err := t.answer(ctx, p, conn, stream); err != nil {
				abandon(stream)
			}
			finished.add(stream)
		})
	}
}

// credits lets the peer replace finished streams a batch at a time, since each grant costs a packet and its acknowledgement.
type credits struct {
	mu      sync.Mutex
	streams []*quic.Stream
}

func (c *credits) add(stream *quic.Stream) {
	const batch = maxCalls / 4
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.streams = append(c.streams, stream); len(c.streams) == batch {
		for _, s := range c.streams {
			s.ReleaseStreamCredit()
		}
		c.streams = nil
	}
}

func (t *Transport) answer(ctx context.Context, p *peer, conn *quic.Conn, stream *quic.Stream) error {
	_ = stream.SetDeadline(time.Now().Add(callTimeout)) // it cannot fail
	k, request, err := t.readFrame(stream)
	if bad := new(badFrame); errors.As(err, &bad) && t.complaints.allow(fmt.Sprint("frame ", p.id)) {
		t.cfg.Logger.Warn("message refused", "peer", p.id, "detail", err)
	}
	if err != nil {
		return err
	}
	if p.removed.Load() {
		return errors.New(removedMember)
	}
	var reply []byte
	switch k {
	case kindMessage:
		reply, err = t.handler(ctx, p.id, request)
	case kindLane:
		return t.serveLane(ctx, p, stream)
	case kindLocate:
		reply, err = t.locate(request)
	case kindSample:
		reply = t.sample()
	case kindLeave:
		for _, l := range p.leave(func(l *link) bool { return l.conn == conn }) {
			p.release(l, false)
		}
	case kindBarrier:
		if t.cfg.Barrier == nil {
			return errors.New("this node passes no barrier")
		}
		limited, cancel := context.WithTimeout(ctx, callTimeout)
		defer cancel()
		reply, err = t.cfg.Barrier(limited)
	case kindMet:
		if t.cfg.Met != nil && t.cfg.Met.Has(p.id) {
			reply = []byte{1}
		}
	}
	if err != nil {
		return err
	}
	return t.writeFrame(stream, k, reply)
}
