// Package transport carries requests and their replies between members over
// QUIC, one stream for each pair, with mutual TLS on the members' Ed25519 keys.
package transport

import (
	"context"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/becp/becp/traces"
)

const (
	maxLinks      = 4   // connections with one peer
	maxCalls      = 64  // requests in flight to one peer, and from it on one connection
	maxHandshakes = 256 // at once; from half of this a caller must first prove its address
	eagerDials    = 32  // peers called at start, so that they learn of a restart at once

	handshakeTimeout = 2 * time.Second
	idleTimeout      = 30 * time.Second
	callTimeout      = 30 * time.Second
	silenceLimit     = time.Second // without so much as an acknowledgement, after which a new connection is tried
	redialPause      = 50 * time.Millisecond
	refusedPause     = time.Second
)

// Member is a peer's key and, if it is known in advance, its address.
type Member struct {
	Key     ed25519.PublicKey
	Address string
}

// Config describes one end of the transport.
type Config struct {
	Listen  string
	Self    traces.NodeID
	Key     ed25519.PrivateKey
	Members []Member
	// A peer is refused unless it has the same Cluster, Rules and Wire.
	Cluster    traces.Hash
	Rules      string
	Wire       int
	MaxMessage int
	Logger     *slog.Logger
	// Barrier answers AskBarrier, by which a member that has lost its store finds out whether it may have a new one.
	Barrier func(context.Context) (reply []byte, err error)
	// KeepSilent lets the calls on a silent link run their course, for rules under which a late message is better than a lost one.
	KeepSilent bool
	Met        Met // may be nil

	visitor bool // it only asks whether it has been met
}

// Handler answers one request. It is called from many goroutines, and may
// block until ctx ends. An error reaches the caller as a failed call.
type Handler func(ctx context.Context, from traces.NodeID, request []byte) (reply []byte, err error)

// Transport is one node's UDP socket and its connections.
type Transport struct {
	cfg      Config
	socket   *net.UDPConn
	quic     *quic.Transport
	listener *quic.Listener
	tls      *tls.Config
	handler  Handler
	started  atomic.Bool
	peers    []*peer

	handshakes atomic.Int32
	complaints complaints
	counters   counters

	ctx     context.Context
	cancel  context.CancelFunc
	closing sync.RWMutex // orders spawn before the wait in Close
	workers sync.WaitGroup
}

// Listen binds the socket. Nothing is sent or answered before Start.
func Listen(cfg Config) (*Transport, error) {
	certificate, err := newCertificate(&cfg)
	if err != nil {
		return nil, err
	}
	// The same reset key after a restart lets the node tell its peers that their connections are dead.
	resetKey, err := hkdf.Key(sha256.New, cfg.Key.Seed(), nil, "becp stateless reset", len(quic.StatelessResetKey{}))
	if err != nil {
		return nil, err
	}
	socket, err := net.ListenPacket("udp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for peers: %w", err)
	}
	t := &Transport{cfg: cfg, socket: socket.(*net.UDPConn), tls: baseTLS(certificate)}
	t.ctx, t.cancel = context.WithCancel(context.Background())
	for i, m := range cfg.Members {
		t.peers = append(t.peers, &peer{id: traces.NodeID(i), configured: m.Address})
	}
	t.quic = &quic.Transport{
		Conn:                socket,
		StatelessResetKey:   (*quic.StatelessResetKey)(resetKey),
		VerifySourceAddress: func(net.Addr) bool { return t.handshakes.Load() >= maxHandshakes/2 },
		ConnContext:         t.admit,
	}
	return t, nil
}

func quicConfig() *quic.Config {
	return &quic.Config{
		HandshakeIdleTimeout:       handshakeTimeout,
		MaxIdleTimeout:             idleTimeout,
		KeepAlivePeriod:            idleTimeout / 3,
		MaxIncomingStreams:         2 * maxCalls, // credit for a finished stream comes back late
		RequireStreamCreditRelease: true,
		MaxIncomingUniStreams:      -1,
		MaxStreamReceiveWindow:     2 << 20,
		MaxConnectionReceiveWindow: 4 << 20,
	}
}

// Start answers peers through handler, and begins to connect to them.
func (t *Transport) Start(handler Handler) (err error) {
	t.handler = handler
	if t.listener, err = t.quic.Listen(t.serverTLS(), quicConfig()); err != nil {
		return err
	}
	t.started.Store(true)
	t.spawn(t.acceptConnections)
	dials := 0
	for _, i := range rand.Perm(len(t.peers)) {
		if p := t.peers[i]; p.configured != "" && p.id != t.cfg.Self && dials < eagerDials {
			dials++
			t.Ready(p.id)
		}
	}
	return nil
}

// spawn runs work on a goroutine that Close waits for. It reports false once Close has begun.
func (t *Transport) spawn(work func()) bool {
	t.closing.RLock()
	defer t.closing.RUnlock()
	if t.ctx.Err() != nil {
		return false
	}
	t.workers.Go(work)
	return true
}

// Close tells the peers that this node is leaving, and waits for every handler to return.
func (t *Transport) Close() error {
	t.closing.Lock()
	t.cancel()
	t.closing.Unlock()
	t.workers.Wait()
	return errors.Join(t.quic.Close(), t.socket.Close())
}
