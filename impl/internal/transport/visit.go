package transport

// A key that is about to join cannot tell by itself whether it has run before: its
// folder may be an old copy. This file lets it ask the members, who remember.

import (
	"context"
	"crypto/tls"
	"net"
	"sync"

	"github.com/quic-go/quic-go"

	"github.com/becp/becp/traces"
)

// Met is the members that this node has ever been connected to, across restarts.
type Met interface {
	Add(traces.NodeID) error
	Has(traces.NodeID) bool
}

const visitorClaim = "visitor"

// isVisitor is for a handshake that identify has passed.
func isVisitor(state tls.ConnectionState) bool {
	return state.PeerCertificates[0].URIs[0].Query().Has(visitorClaim)
}

// receiveVisitor answers on a connection that never becomes a link, so that no message is sent to it and lost.
func (t *Transport) receiveVisitor(p *peer, conn *quic.Conn) {
	leave := func() { _ = conn.CloseWithError(closeStopping, "the visit is over") }
	running := t.spawn(func() {
		defer leave()
		_ = t.acceptStreams(p, conn) // it ends when the visitor leaves
	})
	if !running {
		leave()
	}
}

// WhoHasMet asks the members that have an address whether they have met cfg.Self, and lists
// those that have. One that is down takes a handshake's timeout, and is left out.
func WhoHasMet(ctx context.Context, cfg Config) ([]traces.NodeID, error) {
	host, _, err := net.SplitHostPort(cfg.Listen)
	if err != nil {
		return nil, err
	}
	cfg.Listen, cfg.visitor = net.JoinHostPort(host, "0"), true
	t, err := Listen(cfg)
	if err != nil {
		return nil, err
	}
	defer t.Close()
	met := make([]bool, len(t.peers))
	var visits sync.WaitGroup
	for _, p := range t.peers {
		if p.configured != "" && p.id != cfg.Self {
			visits.Go(func() { met[p.id] = t.visit(ctx, p) })
		}
	}
	visits.Wait()
	var witnesses []traces.NodeID
	for _, p := range t.peers {
		if met[p.id] {
			witnesses = append(witnesses, p.id)
		}
	}
	return witnesses, ctx.Err()
}

func (t *Transport) visit(ctx context.Context, p *peer) (met bool) {
	conn, err := t.dial(ctx, p)
	if err != nil {
		return false
	}
	defer func() { _ = conn.CloseWithError(closeStopping, "the visit is over") }()
	stream, err := conn.OpenStream()
	if err != nil {
		return false
	}
	reply, err := t.roundTrip(stream, kindMet, nil, 5*handshakeTimeout)
	return err == nil && len(reply) > 0
}
