package transport

// A key that is about to join cannot tell by itself whether it has run before: its
// folder may be an old copy. This file lets it ask the members, who remember.

import (
	"context"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/becp/becp/traces"
)

// Met is the members that this node has ever been connected to, across restarts.
type Met interface {
	Add(traces.NodeID) error
	Has(traces.NodeID) bool
}

const (
	visitorClaim = "visitor"
	maxWitnesses = 256 // members that a visitor asks
	visitLimit   = 5 * handshakeTimeout
)

// receiveVisitor answers on a connection that never becomes a link, so that no message is sent to it and lost.
func (t *Transport) receiveVisitor(p *peer, conn *quic.Conn) {
	leave := func() { _ = conn.CloseWithError(closeStopping, "the visit is over") }
	running := t.spawn(func() {
		defer leave()
		defer time.AfterFunc(visitLimit, leave).Stop()
		_ = t.acceptStreams(p, conn) // it ends when the visitor leaves
	})
	if !running {
		leave()
	}
}

// WhoHasMet asks up to 256 members that have an address whether they have met cfg.Self, and lists
// those that have. One that is down takes a handshake's timeout, and is left out.
func WhoHasMet(ctx context.Context, cfg Config) ([]traces.NodeID, error) {
	return visitAll(ctx, cfg, func(reply []byte, err error) bool { return err == nil && len(reply) > 0 || saysRemoved(err) })
}

// WhoAccepts is WhoHasMet, but lists all that answer, and so run the cluster and the rules of cfg.
func WhoAccepts(ctx context.Context, cfg Config) ([]traces.NodeID, error) {
	return visitAll(ctx, cfg, func(_ []byte, err error) bool { return err == nil })
}

func visitAll(ctx context.Context, cfg Config, counts func(reply []byte, err error) bool) ([]traces.NodeID, error) {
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
	asked := t.roster.witnesses(cfg.Self, maxWitnesses)
	met := make([]bool, len(asked))
	var visits sync.WaitGroup
	for i, p := range asked {
		visits.Go(func() { met[i] = counts(t.visit(ctx, p)) })
	}
	visits.Wait()
	var witnesses []traces.NodeID
	for i, p := range asked {
		if met[i] {
			witnesses = append(witnesses, p.id)
		}
	}
	slices.Sort(witnesses)
	return witnesses, ctx.Err()
}

func (t *Transport) visit(ctx context.Context, p *peer) (reply []byte, err error) {
	conn, err := t.dial(ctx, p)
	if err != nil {
		return nil, errNotConnected
	}
	defer func() { _ = conn.CloseWithError(closeStopping, "the visit is over") }()
	stream, err := conn.OpenStream()
	if err != nil {
		return nil, err
	}
	return t.roundTrip(stream, kindMet, nil, visitLimit)
}
