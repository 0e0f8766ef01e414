package transport

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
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
	// packetSize is the least that QUIC allows. Larger ones would save a little, but
	// quic-go never shrinks them again, so a path that narrows would swallow every full one.
	packetSize = 1200

	handshakeTimeout = 2 * time.Second
	idleTimeout      = 30 * time.Second
	callTimeout      = 30 * time.Second
	silenceLimit     = time.Second // without so much as an acknowledgement, after which a new connection is tried
	redialPause      = 50 * time.Millisecond
	refusedPause     = time.Second
)

// Level is what this release understands beyond the wire version. The first release stated none, and
// counts as 0. Level 1 adds changes of members, the frames that came with them, lanes and sparse clusters.
const Level = 1

// Config describes one end of the transport.
type Config struct {
	Listen  string
	Self    traces.NodeID
	Key     ed25519.PrivateKey
	Members []Member // by number; one without a key is left out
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
	// Voucher is what Vouch gave for this node. A founder has none.
	Voucher []byte
	// TurnedAway, unless it is nil, is called each time that a peer says that this node has been removed.
	TurnedAway func(by traces.NodeID)

	visitor bool // it only asks whether it has been met

	// Only tests set these.
	shape       shape
	level0      bool
	discoverMTU bool
	lookUp      func(ctx context.Context, host string) ([]net.IPAddr, error)
}

// Handler answers one request. It is called from many goroutines, and may
// block until ctx ends. An error reaches the caller as a failed call.
type Handler func(ctx context.Context, from traces.NodeID, request []byte) (reply []byte, err error)

// Transport is one node's UDP socket and its connections.
type Transport struct {
	cfg      Config
	socket   *socket
	quic     *quic.Transport
	listener *quic.Listener
	tls      *tls.Config
	handler  Handler
	direct   DirectHandler // may be nil
	started  atomic.Bool
	failed   chan error

	roster     roster
	size       atomic.Int32 // the number of other members
	neighbours neighbours
	changed    chan struct{} // wakes tend
	dials      atomic.Int32  // under way
	onDemand   allowance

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
	cfg.shape = cmp.Or(cfg.shape, defaultShape)
	if cfg.lookUp == nil {
		cfg.lookUp = net.DefaultResolver.LookupIPAddr // unlike LookupNetIP, it keeps the zone of an IPv6 address
	}
	t := &Transport{cfg: cfg, tls: baseTLS(certificate), failed: make(chan error, 1), changed: make(chan struct{}, 1)}
	t.roster.byID = make(map[traces.NodeID]*peer, len(cfg.Members))
	t.roster.byKey = make(map[[ed25519.PublicKeySize]byte]*peer, len(cfg.Members))
	for i, m := range cfg.Members {
		if m.Key == nil {
			continue
		}
		if err := t.Add(traces.NodeID(i), m); err != nil {
			return nil, err
		}
	}
	conn, err := net.ListenPacket("udp", cfg.Listen)
	if err != nil {
		return nil, fmt.Errorf("cannot listen for peers: %w", err)
	}
	t.socket = newSocket(conn.(*net.UDPConn), func(to *net.UDPAddr, err error) {
		if t.complaints.allow("send " + to.String()) {
			cfg.Logger.Warn("cannot send to peer", "address", to.String(), "error", err)
		}
	})
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.quic = &quic.Transport{
		Conn:                t.socket,
		StatelessResetKey:   (*quic.StatelessResetKey)(resetKey),
		VerifySourceAddress: func(net.Addr) bool { return t.handshakes.Load() >= maxHandshakes/2 },
		ConnContext:         t.admit,
	}
	return t, nil
}

func (cfg *Config) quic() *quic.Config {
	return &quic.Config{
		InitialPacketSize:          packetSize,
		DisablePathMTUDiscovery:    !cfg.discoverMTU,
		HandshakeIdleTimeout:       handshakeTimeout,
		MaxIdleTimeout:             idleTimeout,
		KeepAlivePeriod:            idleTimeout / 2,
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
	if t.listener, err = t.quic.Listen(t.serverTLS(), t.cfg.quic()); err != nil {
		return err
	}
	t.started.Store(true)
	t.spawn(t.acceptConnections)
	t.spawn(t.tend)
	return nil
}

// Failed delivers an error if the socket breaks. No peer can reach the node from then on.
func (t *Transport) Failed() <-chan error { return t.failed }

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
