package transport

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/quic-go/quic-go"
)

// headStart is how long one address of a name is tried alone.
const headStart = 200 * time.Millisecond

// dial returns a connection whose other end has shown itself to be the peer.
func (t *Transport) dial(ctx context.Context, p *peer) (*quic.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*handshakeTimeout)
	defer cancel()
	address, err := t.addressOf(ctx, p)
	if err != nil {
		return nil, err
	}
	remotes, err := t.cfg.resolve(ctx, address, t.socket.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap())
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	last := slices.IndexFunc(remotes, func(a netip.AddrPort) bool { return a.String() == p.learned })
	p.mu.Unlock()
	if last > 0 {
		remotes[0], remotes[last] = remotes[last], remotes[0]
	}
	conn, err := t.dialAny(ctx, p, remotes)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", address, err)
	}
	return conn, nil
}

// dialAny tries each address a little after the one before, and keeps the first at which the peer answers.
func (t *Transport) dialAny(ctx context.Context, p *peer, remotes []netip.AddrPort) (winner *quic.Conn, err error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	type result struct {
		conn *quic.Conn
		err  error
	}
	results := make(chan result)
	for i, remote := range remotes {
		go func() {
			select {
			case <-time.After(time.Duration(i) * min(headStart, 2*handshakeTimeout/time.Duration(len(remotes)))):
				conn, err := t.dialAt(ctx, p, remote)
				results <- result{conn, err}
			case <-ctx.Done():
				results <- result{nil, ctx.Err()}
			}
		}()
	}
	for range remotes {
		switch r := <-results; {
		case r.err == nil && winner == nil:
			winner = r.conn
			cancel()
		case r.err == nil:
			_ = r.conn.CloseWithError(closeReplaced, "another address answered first")
		case err == nil || errors.As(r.err, new(*refusal)): // a refusal says more than a timeout
			err = r.err
		}
	}
	if winner != nil {
		return winner, nil
	}
	return nil, err
}

func (t *Transport) dialAt(ctx context.Context, p *peer, address netip.AddrPort) (*quic.Conn, error) {
	remote, began := net.UDPAddrFromAddrPort(address), time.Now()
	conn, err := t.quic.Dial(ctx, remote, t.tls, t.cfg.quic())
	if err != nil {
		if cause := t.socket.lossSince(began, address); cause != nil {
			return nil, cause
		}
		return nil, err
	}
	// The check follows the handshake, so that the other side gets to see our
	// certificate and logs the reason too. Nothing has been sent or accepted yet.
	other, refused := t.identify(conn.ConnectionState().TLS)
	if refused == nil && other != p {
		refused = &refusal{wrongNode, fmt.Sprintf("node %d answers at the address of node %d", other.id, p.id)}
	}
	if refused == nil {
		return conn, nil
	}
	t.refuse(remote, refused)
	select {
	case <-conn.Context().Done():
	case <-ctx.Done():
	case <-time.After(refusedPause):
	}
	refused.close(conn)
	return nil, refused
}

// resolve looks a name up afresh, and returns those of its addresses that local can reach, in random order.
func (cfg *Config) resolve(ctx context.Context, address string, local netip.Addr) ([]netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	port, err := net.DefaultResolver.LookupPort(ctx, "udp", service)
	if err != nil {
		return nil, err
	}
	found, err := cfg.lookUp(ctx, host)
	if err != nil {
		return nil, err
	}
	var remotes []netip.AddrPort
	for _, a := range found {
		ip, _ := netip.AddrFromSlice(a.IP)
		remote := netip.AddrPortFrom(ip.Unmap().WithZone(a.Zone), uint16(port))
		if (local == netip.IPv6Unspecified() || local.Is4() == remote.Addr().Is4()) && !slices.Contains(remotes, remote) {
			remotes = append(remotes, remote)
		}
	}
	if len(remotes) == 0 {
		return nil, fmt.Errorf("%s has no address of the same IP version as %s, on which this node listens", host, local)
	}
	rand.Shuffle(len(remotes), func(i, j int) { remotes[i], remotes[j] = remotes[j], remotes[i] })
	return remotes, nil
}
