// Package api serves a node's HTTP API. openapi.json and docs/reference/api.md describe it.
package api

import (
	"context"
	"crypto/tls"
	_ "embed" // for openapi.json
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/net/netutil"
	"golang.org/x/sync/semaphore"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/internal/transport"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/internal/textfile"
)

const (
	maxConnections = 8192
	maxWaiting     = 4096     // requests that wait for a confirmation or follow the stream
	maxUploadBytes = 64 << 20 // of bodies being read at once
	headerLimit    = 20 << 10
	headerSlack    = 4096 // that net/http adds to its own limit

	headerTimeout = 10 * time.Second
	readTimeout   = 30 * time.Second
	writeTimeout  = 30 * time.Second // for each write
	idleTimeout   = 2 * time.Minute
	defaultWait   = 30 * time.Second
	drainTime     = time.Second // that a stopping node gives to waiting requests
	goodbyeTime   = 3 * time.Second
)

//go:embed openapi.json
var openAPI []byte

// Network is what the API reports of the transport.
type Network interface {
	Neighbours() []transport.PeerStatus
	Counters() transport.Counters
}

// Config describes what to serve, and how.
type Config struct {
	Node     *node.Node
	Identity node.Identity
	Cycle    time.Duration
	Network  Network
	Store    *TimedStore // may be nil
	Logger   *slog.Logger
	// PoolBytes is the limit that the node was given, or 0 for its default.
	PoolBytes int

	Access
}

// Server is the API of one node.
type Server struct {
	cfg     Config
	http    *http.Server
	express atomic.Pointer[express] // nil with TLS
	metrics *metrics
	access  atomic.Pointer[grant]

	waiting, uploads *semaphore.Weighted
	queue            *queue
	pages            *pageRoom

	endWaits context.CancelCauseFunc
	streams  context.Context // ends as soon as the server begins to stop
}

// handler serves one route. An error that is a *client.Error becomes the answer as it stands.
type handler func(http.ResponseWriter, *http.Request) error

type route struct {
	method, path string
	serve        handler
}

func (s *Server) routes() []route {
	return []route{
		{http.MethodPost, "/v1/tx", s.guarded(s.submit)},
		{http.MethodPost, "/v1/batch", s.guarded(s.submitBatch)},
		{http.MethodGet, "/v1/tx/{id}", s.guarded(s.lookup)},
		{http.MethodGet, "/v1/blocks", s.guarded(s.blocks)},
		{http.MethodGet, "/v1/blocks/stream", s.guarded(s.stream)},
		{http.MethodGet, "/v1/status", s.guarded(s.status)},
		{http.MethodGet, "/v1/members", s.clientOrAdmin(s.listMembers)},
		{http.MethodPost, "/v1/members", s.adminOnly(s.addMember)},
		{http.MethodDelete, "/v1/members/{id}", s.adminOnly(s.removeMember)},
		{http.MethodGet, "/metrics", s.guarded(s.metrics.serve)},
		{http.MethodGet, "/healthz", s.health},
		{http.MethodGet, "/readyz", s.readiness},
		{http.MethodGet, "/v1/openapi.json", serveOpenAPI},
	}
}

// New makes the server. It answers nothing before Serve.
func New(cfg Config) *Server {
	s := &Server{
		cfg: cfg, waiting: semaphore.NewWeighted(maxWaiting),
		uploads: semaphore.NewWeighted(maxUploadBytes), queue: newQueue(cfg.PoolBytes, cfg.Node.Status), pages: newPageRoom(),
	}
	s.metrics = newMetrics(&s.cfg)
	waits, endWaits := context.WithCancelCause(context.Background())
	streams, endStreams := context.WithCancel(waits)
	s.endWaits, s.streams = endWaits, streams
	s.SetAccess(cfg.Access)
	s.http = &http.Server{
		Handler:           s.mux(),
		BaseContext:       func(net.Listener) context.Context { return waits },
		MaxHeaderBytes:    headerLimit - headerSlack,
		ReadHeaderTimeout: headerTimeout,
		ReadTimeout:       readTimeout,
		IdleTimeout:       idleTimeout,
		HTTP2:             &http.HTTP2Config{WriteByteTimeout: writeTimeout}, // a stream's deadline does not free a blocked connection
		ErrorLog:          log.New(&errorLog{logger: cfg.Logger, now: time.Now}, "", 0),
	}
	if cfg.Certificate != nil {
		s.http.MaxHeaderBytes = 4 * headerLimit // see checkHeaderSize
	}
	s.http.RegisterOnShutdown(endStreams)
	return s
}

func (s *Server) mux() *http.ServeMux {
	mux := http.NewServeMux()
	var paths []string
	byPath := map[string][]route{}
	for _, rt := range s.routes() {
		if byPath[rt.path] == nil {
			paths = append(paths, rt.path)
		}
		byPath[rt.path] = append(byPath[rt.path], rt)
	}
	for _, path := range paths {
		mux.Handle(path, s.answer(path, byMethod(byPath[path])))
	}
	mux.Handle("/", s.answer("unknown", func(_ http.ResponseWriter, r *http.Request) error {
		return notFound.because("%v", textfile.Unknown("route", r.URL.Path, paths))
	}))
	return mux
}

// byMethod serves the routes of one path.
func byMethod(routes []route) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		var methods []string
		for _, rt := range routes {
			if r.Method == rt.method || r.Method == http.MethodHead && rt.method == http.MethodGet {
				return rt.serve(w, r)
			}
			methods = append(methods, rt.method)
		}
		w.Header().Set("Allow", strings.Replace(strings.Join(methods, ", "), http.MethodGet, "GET, HEAD", 1))
		return wrongMethod.because("%s takes %s", routes[0].path, strings.Join(methods, " or "))
	}
}

// answer turns a handler's error into the response, and counts it.
func (s *Server) answer(name string, serve handler) http.Handler {
	return http.HandlerFunc(func(raw http.ResponseWriter, r *http.Request) {
		w := &response{ResponseWriter: raw}
		w.Header().Set("X-Content-Type-Options", "nosniff")
		var err error
		if r.TLS != nil {
			err = checkHeaderSize(r)
		}
		if err == nil {
			err = serve(w, r)
		}
		begun := w.status != 0
		if err != nil && !begun {
			writeRefusal(w, s.refusalFor(r, err))
		}
		s.metrics.countRequest(name, w.status)
		s.cfg.Logger.LogAttrs(r.Context(), slog.LevelDebug, "request", slog.String("route", name), slog.Int("status", w.status))
		if err != nil && begun {
			panic(http.ErrAbortHandler) // so that half an answer cannot pass for a whole one
		}
	})
}

func (s *Server) refusalFor(r *http.Request, err error) *client.Error {
	var refusal *client.Error
	switch {
	case errors.As(err, &refusal):
		return refusal
	case errors.Is(err, node.ErrForked):
		return forked.because("%v", err)
	case errors.Is(err, node.ErrPoolFull):
		return busy.because("%v", err)
	case errors.Is(err, node.ErrTooLarge):
		return tooLarge.because("%v", err)
	case errors.Is(err, node.ErrKeyTooLong):
		return badRequest.because("%v", err)
	case errors.Is(err, node.ErrKeyReused):
		return keyReused.because("%v", err)
	case errors.Is(err, node.ErrRemoved):
		return removed.because("%v; try another", err)
	case errors.Is(err, node.ErrStopped), errors.Is(context.Cause(r.Context()), node.ErrStopped):
		return stopping.because("the node is stopping; try another")
	case errors.Is(err, context.DeadlineExceeded):
		return timedOut.because("nothing was confirmed in time; %s", s.cfg.Node.Diagnosis())
	case errors.Is(err, context.Canceled):
		return clientGone.because("the client has gone")
	}
	s.cfg.Logger.Error("request failed", "path", r.URL.Path, "error", err)
	return internal.because("%v", err)
}

// await takes one of the places for a request that waits. Call leave when it is answered.
func (s *Server) await() (leave func(), err error) {
	if !s.waiting.TryAcquire(1) {
		return nil, busy.because("the limit of %d waiting requests is reached", maxWaiting)
	}
	return func() { s.waiting.Release(1) }, nil
}

func serveOpenAPI(w http.ResponseWriter, _ *http.Request) error {
	w.Header().Set("Content-Type", "application/json")
	_, err := w.Write(openAPI)
	return err
}

// Serve answers on a listener until Stop, and then returns nil.
func (s *Server) Serve(listener net.Listener) error {
	listener = netutil.LimitListener(listener, maxConnections)
	if s.cfg.Certificate != nil {
		listener = tls.NewListener(listener, &tls.Config{
			MinVersion: tls.VersionTLS12, NextProtos: []string{"h2", "http/1.1"},
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.access.Load().Certificate, nil },
		})
	} else {
		front := newExpress(listener, s.http)
		s.express.Store(front)
		listener = front
	}
	if err := s.http.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
		return fmt.Errorf("serving the API: %w", err)
	}
	return nil
}

// Stop takes no more requests, lets those in hand finish if they can, and tells the rest that the node is stopping.
func (s *Server) Stop() {
	defer s.endWaits(node.ErrStopped)
	defer time.AfterFunc(drainTime, func() { s.endWaits(node.ErrStopped) }).Stop()
	ctx, cancel := context.WithTimeout(context.Background(), goodbyeTime)
	defer cancel()
	if s.http.Shutdown(ctx) != nil {
		_ = s.http.Close() // what is left does not read its answer
	}
	if front := s.express.Load(); front != nil {
		_ = front.Close() // in case Serve had only just begun
		front.drain(ctx)
	}
}
