package transport

import (
	"net"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// route passes packets between an end and whoever else writes to it, until it is closed.
type route struct {
	net.PacketConn
	dropReplies atomic.Bool
	largest     atomic.Int64
}

func forward(t *testing.T, to *end) *route {
	r := &route{PacketConn: bind(t, "127.0.0.1:0")}
	go func() {
		var caller net.Addr
		for packet := make([]byte, 1<<16); ; {
			n, from, err := r.ReadFrom(packet)
			if err != nil {
				return
			}
			r.largest.Store(max(r.largest.Load(), int64(n)))
			if from.String() != to.socket.LocalAddr().String() {
				caller = from
				_, _ = r.WriteTo(packet[:n], to.socket.LocalAddr())
			} else if !r.dropReplies.Load() {
				_, _ = r.WriteTo(packet[:n], caller)
			}
		}
	}()
	return r
}

func bind(t *testing.T, address string) net.PacketConn {
	socket, err := net.ListenPacket("udp", address)
	require.NoError(t, err)
	t.Cleanup(func() { _ = socket.Close() })
	return socket
}

func (r *route) toNode0(c *Config) { c.Members[0].Address = r.LocalAddr().String() }

func TestCallsOnASilentLinkFailOnceAnotherWorks(t *testing.T) {
	for name, keep := range map[string]bool{"by default": false, "unless it is kept": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := start(t, 0, nil, echo)
			route := forward(t, a)
			b := start(t, 1, nil, echo, func(c *Config) { c.Members[0].Address, c.KeepSilent = route.LocalAddr().String(), keep })
			b.reach(t, 0)
			p := b.peer(0)
			p.mu.Lock()
			p.configured = a.socket.LocalAddr().String()
			p.mu.Unlock()
			require.NoError(t, route.Close())

			stuck := make(chan error, 1)
			b.Call(0, nil, func(_ []byte, err error) { stuck <- err })
			answered := make(chan struct{}, maxCalls)
			require.Eventually(t, func() bool {
				if b.Ready(0) && len(answered) == 0 {
					b.Call(0, nil, func(_ []byte, err error) {
						if err == nil {
							answered <- struct{}{}
						}
					})
				}
				return len(answered) > 0
			}, patience, 100*time.Millisecond)
			if keep {
				require.Empty(t, stuck)
			} else {
				require.ErrorContains(t, <-stuck, "replaced by a newer connection")
			}
		})
	}
}

func TestAVisitorIsSentNoMessages(t *testing.T) {
	a := start(t, 0, nil, echo)
	cfg := a.cfg
	cfg.Self, cfg.Key, cfg.Members = 1, keyOf(1), []Member{{memberOf(0).Key, a.socket.LocalAddr().String()}, memberOf(1), memberOf(2)}
	witnesses, err := WhoHasMet(t.Context(), cfg)
	require.NoError(t, err)
	require.Empty(t, witnesses)
	require.Empty(t, a.Peers()[0].Address, "a link would have left its address")
}
