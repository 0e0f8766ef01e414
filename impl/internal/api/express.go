package api

// A submission is so little work for the node that net/http's reader, its goroutine that watches
// the connection and its writer cost several times as much. This file serves the plainest
// submissions itself, through the same handlers and guards. At the first request of
// any other form it passes the connection, with that request unread, to net/http for good.

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"net"
	"net/http"
	"os"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

const (
	expressBytes = 2048                   // of a whole request
	watchAfter   = 500 * time.Millisecond // A request that waits so long is watched, in case its client has gone.
)

// express is the listener that net/http accepts from.
type express struct {
	net.Listener
	server *http.Server
	passed chan accepted

	mu      sync.Mutex
	conns   map[*expressConn]bool
	closed  chan struct{}
	closing atomic.Bool
	serving sync.WaitGroup
}

type accepted struct {
	conn net.Conn
	err  error
}

func newExpress(listener net.Listener, server *http.Server) *express {
	e := &express{Listener: listener, server: server, passed: make(chan accepted), conns: map[*expressConn]bool{}, closed: make(chan struct{})}
	go e.acceptAll()
	return e
}

func (e *express) acceptAll() {
	for {
		conn, err := e.Listener.Accept()
		if err == nil {
			e.start(conn)
		} else if !e.pass(accepted{err: err}) { // net/http knows which errors to wait out.
			return
		}
	}
}

func (e *express) start(conn net.Conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closing.Load() {
		_ = conn.Close()
		return
	}
	c := &expressConn{Conn: conn, in: bufio.NewReaderSize(conn, expressBytes)}
	e.conns[c] = true
	e.serving.Go(func() {
		if !e.serve(c) || !e.pass(accepted{conn: passedConn{c.Conn, c.in}}) {
			_ = conn.Close()
		}
		e.mu.Lock()
		defer e.mu.Unlock()
		delete(e.conns, c)
	})
}

func (e *express) pass(a accepted) bool {
	select {
	case e.passed <- a:
		return true
	case <-e.closed:
		return false
	}
}

// Accept returns a connection that needs net/http.
func (e *express) Accept() (net.Conn, error) {
	select {
	case a := <-e.passed:
		return a.conn, a.err
	case <-e.closed:
		return nil, net.ErrClosed
	}
}

// Close ends the idle connections. The others end after the request in hand.
func (e *express) Close() error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.closing.Swap(true) {
		return nil
	}
	close(e.closed)
	for c := range e.conns {
		if c.idle.CompareAndSwap(true, false) {
			_ = c.Close()
		}
	}
	return e.Listener.Close()
}

// drain follows Close. It waits for the requests in hand, and cuts them off when ctx ends.
func (e *express) drain(ctx context.Context) {
	defer context.AfterFunc(ctx, func() {
		e.mu.Lock()
		defer e.mu.Unlock()
		for c := range e.conns {
			_ = c.Close()
		}
	})()
	e.serving.Wait()
}

type passedConn struct {
	net.Conn
	in *bufio.Reader
}

func (c passedConn) Read(p []byte) (int, error) { return c.in.Read(p) }

// expressConn is a connection, and the request and answer that it reuses.
type expressConn struct {
	net.Conn
	in   *bufio.Reader
	idle atomic.Bool // Whoever clears it has the connection: Close, or the next request.

	head    []byte // the last request up to its body, which request stands for
	request *http.Request
	body    expressBody
	answer  expressAnswer

	watcher *time.Timer
	watched chan struct{}
}

type expressBody struct{ bytes.Reader }

func (*expressBody) Close() error { return nil }

// serve reports true when it has met a request that needs net/http, and false when the connection is over.
func (e *express) serve(c *expressConn) (pass bool) {
	ctx, gone := context.WithCancel(e.server.BaseContext(e))
	defer gone()
	defer func() {
		if fault := recover(); fault != nil && fault != http.ErrAbortHandler { //nolint:errorlint // as net/http does
			e.server.ErrorLog.Printf("panic serving %v: %v\n%s", c.RemoteAddr(), fault, debug.Stack())
		}
	}()
	c.request = (&http.Request{Method: http.MethodPost, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1, RemoteAddr: c.RemoteAddr().String()}).WithContext(ctx)
	for patience := e.server.ReadHeaderTimeout; c.awaitRequest(e, patience); patience = e.server.IdleTimeout {
		size, plain := c.parse()
		if !plain {
			return c.SetDeadline(time.Time{}) == nil
		}
		c.answer.reset()
		_, _ = c.in.Discard(size) // It is all in the buffer. The body is copied, since the watcher reads on.
		c.whileWatched(gone, func() { e.server.Handler.ServeHTTP(&c.answer, c.request) })
		if c.SetWriteDeadline(time.Now().Add(writeTimeout)) != nil {
			return false
		}
		if _, err := c.Write(c.answer.encode(e.closing.Load())); err != nil || ctx.Err() != nil {
			return false
		}
	}
	return false
}

func (c *expressConn) awaitRequest(e *express, patience time.Duration) bool {
	if c.idle.Store(true); e.closing.Load() || c.SetReadDeadline(time.Now().Add(patience)) != nil {
		return false
	}
	_, err := c.in.Peek(1)
	return c.idle.CompareAndSwap(true, false) && err == nil
}

// whileWatched calls gone if the client hangs up while work is long at it. Without
// that, abandoned requests would keep the places of waiting ones until their timeouts.
func (c *expressConn) whileWatched(gone, work func()) {
	if c.watcher == nil {
		c.watched = make(chan struct{}, 2)
		c.watcher = time.AfterFunc(watchAfter, func() {
			_ = c.SetReadDeadline(time.Time{})
			c.watched <- struct{}{}
			if _, err := c.in.Peek(1); err != nil && !errors.Is(err, os.ErrDeadlineExceeded) {
				gone()
			}
			c.watched <- struct{}{}
		})
	} else {
		c.watcher.Reset(watchAfter)
	}
	if work(); !c.watcher.Stop() {
		<-c.watched
		_ = c.SetReadDeadline(time.Unix(1, 0))
		<-c.watched
	}
}

// parse fills c.request from the buffer, if that holds a whole request of the plainest form, and returns its size.
func (c *expressConn) parse() (size int, plain bool) {
	text, _ := c.in.Peek(c.in.Buffered())
	end := bytes.Index(text, []byte("\r\n\r\n"))
	if end < 0 {
		return 0, false
	}
	head := text[:end+len("\r\n")]
	if !bytes.Equal(head, c.head) {
		if c.head = c.head[:0]; !parseHead(string(head), c.request) {
			return 0, false
		}
		c.head = append(c.head, head...)
	}
	start := end + len("\r\n\r\n")
	if size = start + int(c.request.ContentLength); size > expressBytes {
		return 0, false
	}
	// Some clients write the body apart from the head. net/http words the refusal of one that never comes.
	if len(text) < size && c.SetReadDeadline(time.Now().Add(watchAfter)) != nil {
		return 0, false
	}
	text, err := c.in.Peek(size)
	if err != nil {
		return 0, false
	}
	c.body.Reset(bytes.Clone(text[start:]))
	c.request.Body = &c.body
	return size, true
}
