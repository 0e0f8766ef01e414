package transport

// A lane is one long-lived stream for the short calls in one direction of a link. A stream for each
// call costs two goroutines and often a packet of its own to end it, which is most of a short call's time.
//
// It opens with an empty frame of kindLane. Each frame after that is a big-endian
// 32-bit call number and length, and that many bytes. A length of laneRefusal is a failed call.

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/becp/becp/traces"
)

const (
	laneHeader   = 8
	laneRefusal  = math.MaxUint32
	maxLaneBytes = 192 << 10 // of a request; a longer one would hold up those behind it
)

var (
	errRefused   = errors.New("the peer refused the request")
	errLaneTimed = fmt.Errorf("no reply came within the limit of %v", callTimeout)
)

// DirectHandler is a Handler that does not block. It calls reply exactly once, and keeps nothing of request.
type DirectHandler func(from traces.NodeID, request []byte, reply func([]byte, error))

// ServeDirectly has short calls answered with no goroutine of their own. Call it before Start.
func (t *Transport) ServeDirectly(handler DirectHandler) { t.direct = handler }

// lane is the calling end.
type lane struct {
	mu      sync.Mutex
	stream  *quic.Stream // nil until the first call, and after a failure
	last    uint32
	waiting map[uint32]laneCall
	frame   []byte // scratch space
}

type laneCall struct {
	done  func([]byte, error)
	timer *time.Timer
}

// CallBriefly is Call for a request whose reply is short too.
func (t *Transport) CallBriefly(to traces.NodeID, request []byte, done func(reply []byte, err error)) {
	if p := t.peer(to); p != nil && len(request) <= min(maxLaneBytes, t.cfg.MaxMessage) && p.knownLevel() >= 1 {
		if l, err := p.reserve(); err == nil {
			p.expect(l)
			sent := t.sendOnLane(l, request, func(reply []byte, err error) {
				if p.release(l, err == nil); err != nil {
					t.counters.failedCalls.Add(1)
					t.Ready(to)
				}
				done(reply, err)
			})
			if sent {
				return
			}
			p.release(l, false)
		}
	}
	t.Call(to, request, done)
}

// sendOnLane reports false if nothing was sent, as when the lane has no room at the moment.
func (t *Transport) sendOnLane(l *link, request []byte, done func([]byte, error)) bool {
	ln := &l.lane
	ln.mu.Lock()
	defer ln.mu.Unlock()
	if ln.stream == nil && !t.openLane(l) {
		return false
	}
	ln.last++
	number := ln.last
	if ln.frame = appendLaneFrame(ln.frame[:0], number, request, nil); ln.stream.TryWriteAll(ln.frame) != nil {
		return false
	}
	t.counters.sentBytes.Add(uint64(len(request)))
	ln.waiting[number] = laneCall{done, time.AfterFunc(callTimeout, func() { ln.end(number, nil, errLaneTimed) })}
	return true
}

// openLane is for a caller that holds the lane's lock.
func (t *Transport) openLane(l *link) bool {
	stream, err := l.conn.OpenStream()
	if err != nil {
		return false
	}
	ln := &l.lane
	if stream.TryWriteAll([]byte{byte(kindLane), 0, 0, 0, 0}) != nil || !t.spawn(func() { t.readReplies(ln, stream) }) {
		abandon(stream)
		return false
	}
	ln.stream, ln.waiting = stream, map[uint32]laneCall{}
	return true
}

// end finishes a call, unless its reply or its timer came first.
func (ln *lane) end(number uint32, reply []byte, err error) {
	ln.mu.Lock()
	call, waits := ln.waiting[number]
	delete(ln.waiting, number)
	ln.mu.Unlock()
	if waits {
		call.timer.Stop()
		call.done(reply, err)
	}
}

func (t *Transport) readReplies(ln *lane, stream *quic.Stream) {
	err := t.readLane(t.ctx, stream, ln.end)
	ln.mu.Lock()
	waiting := ln.waiting
	ln.stream, ln.waiting = nil, nil
	ln.mu.Unlock()
	for _, call := range waiting {
		call.timer.Stop()
		call.done(nil, err)
	}
}

func appendLaneFrame(frame []byte, number uint32, body []byte, err error) []byte {
	frame = binary.BigEndian.AppendUint32(frame, number)
	if err != nil {
		return binary.BigEndian.AppendUint32(frame, laneRefusal)
	}
	return append(binary.BigEndian.AppendUint32(frame, uint32(len(body))), body...)
}

// readLane passes on each frame until the stream fails or ctx ends, and then abandons the stream.
func (t *Transport) readLane(ctx context.Context, stream *quic.Stream, each func(number uint32, body []byte, err error)) error {
	defer abandon(stream)
	defer context.AfterFunc(ctx, func() { abandon(stream) })()
	frames := bufio.NewReaderSize(stream, 2*packetSize)
	var header [laneHeader]byte
	for {
		if _, err := io.ReadFull(frames, header[:]); err != nil {
			return err
		}
		number, size := binary.BigEndian.Uint32(header[:]), binary.BigEndian.Uint32(header[4:])
		if size == laneRefusal {
			each(number, nil, errRefused)
			continue
		}
		if err := t.checkSize(int64(size)); err != nil {
			return err
		}
		body := make([]byte, size)
		if _, err := io.ReadFull(frames, body); err != nil {
			return err
		}
		t.counters.receivedBytes.Add(uint64(size))
		each(number, body, nil)
	}
}

// serveLane answers the calls on a peer's lane.
func (t *Transport) serveLane(ctx context.Context, p *peer, stream *quic.Stream) error {
	_ = stream.SetDeadline(time.Time{}) // it cannot fail
	// An open lane is no answer under way, or a sparse cluster could never let the link go.
	p.countServing(-1)
	defer p.countServing(1)
	places := make(chan struct{}, 2*maxCalls) // Calls that have timed out at the far end may still hold one.
	return t.readLane(ctx, stream, func(number uint32, request []byte, err error) {
		select {
		case places <- struct{}{}:
		default:
			abandon(stream)
			return
		}
		p.countServing(1)
		reply := func(body []byte, err error) {
			t.replyOnLane(stream, number, body, err, func() {
				<-places
				p.countServing(-1)
			})
		}
		switch {
		case err != nil || p.removed.Load():
			reply(nil, errRefused)
		case t.direct != nil:
			t.direct(p.id, request, reply)
		case !t.spawn(func() { reply(t.handler(ctx, p.id, request)) }):
			reply(nil, errRefused)
		}
	})
}

func (t *Transport) replyOnLane(stream *quic.Stream, number uint32, body []byte, err error, written func()) {
	if err == nil {
		err = t.checkSize(int64(len(body)))
	}
	frame := appendLaneFrame(make([]byte, 0, laneHeader+len(body)), number, body, err)
	t.counters.sentBytes.Add(uint64(len(frame) - laneHeader))
	if !errors.Is(stream.TryWriteAll(frame), quic.ErrWouldBlock) {
		written()
		return
	}
	// The stream takes one Write at a time, so frames never mingle.
	running := t.spawn(func() {
		defer written()
		defer time.AfterFunc(callTimeout, func() { abandon(stream) }).Stop()
		_, _ = stream.Write(frame) // The reader meets the same error.
	})
	if !running {
		written()
	}
}
