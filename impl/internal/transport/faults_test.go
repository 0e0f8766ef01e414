package transport

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/ipv4"

	"github.com/becp/becp/traces"
)

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	require.Eventually(t, holds, patience, 5*time.Millisecond, what)
}

func TestEveryPacketFitsTheNarrowestPath(t *testing.T) {
	a := start(t, 0, nil, echo)
	path := forward(t, a)
	b := start(t, 1, nil, echo, path.toNode0)
	b.reach(t, 0)
	for range 20 { // discovery would probe within a few round trips
		_, err := b.request(0, make([]byte, 32<<10))
		require.NoError(t, err)
	}
	require.EqualValues(t, 1200, path.largest.Load())
}

func TestOneWayLossIsNotConnected(t *testing.T) {
	for name, busy := range map[string]bool{"busy": true, "idle": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := start(t, 0, nil, echo, func(c *Config) {
				if c.shape = defaultShape; !busy {
					c.shape.round, c.shape.pingAfter = 20*time.Millisecond, 50*time.Millisecond
				}
			})
			path := forward(t, a)
			b := start(t, 1, nil, echo, path.toNode0)
			b.reach(t, 0)
			a.reach(t, 1)
			l := b.peer(0).allLinks()[0]
			path.dropReplies.Store(true)
			require.Eventually(t, func() bool {
				if stream, err := l.conn.OpenStream(); err == nil { // node 0 goes on hearing from node 1
					_ = b.writeFrame(stream, kindMet, nil)
				}
				if busy {
					a.Call(1, nil, func([]byte, error) {})
				}
				return a.Connected() == 0
			}, 10*time.Second, 100*time.Millisecond) // before the idle timeout could do it
			require.False(t, a.Ready(1))
			path.dropReplies.Store(false)
			a.reach(t, 1)
		})
	}
}

func TestAnErrorInSendingIsALostPacket(t *testing.T) {
	for _, cause := range []error{syscall.ENETUNREACH, syscall.EHOSTUNREACH, syscall.EPERM, syscall.ENOBUFS, syscall.EINVAL} {
		a := start(t, 0, nil, echo)
		b := listen(t, 1, a)
		var failures atomic.Int32
		b.socket.send = func(packet, control []byte, to *net.UDPAddr) (int, int, error) {
			if failures.Add(-1) >= 0 {
				return 0, 0, cause
			}
			return b.socket.UDPConn.WriteMsgUDP(packet, control, to)
		}
		require.NoError(t, b.Start(echo))
		b.reach(t, 0)
		conn := b.peer(0).allLinks()[0].conn
		failures.Store(2)
		_, err := b.request(0, nil)
		require.NoError(t, err)
		require.NoError(t, context.Cause(conn.Context()))
		b.log.await(t, cause.Error())
	}
}

func TestADialThatCannotSendSaysWhy(t *testing.T) {
	t.Parallel()
	b := listen(t, 1, start(t, 0, nil, echo))
	b.socket.send = func([]byte, []byte, *net.UDPAddr) (int, int, error) { return 0, 0, syscall.ENETUNREACH }
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	defer cancel()
	_, err := b.dial(ctx, b.peer(0))
	require.ErrorIs(t, err, syscall.ENETUNREACH)
}

func TestErrorsInReadingPassOrEndTheNode(t *testing.T) {
	t.Parallel()
	a := listen(t, 0, nil)
	var failures atomic.Int32
	receive := a.socket.receive
	a.socket.receive = func(messages []ipv4.Message, flags int) (int, error) {
		if failures.Add(-1) >= 0 {
			return 0, syscall.ENOMEM
		}
		return receive(messages, flags)
	}
	failures.Store(3)
	require.NoError(t, a.Start(echo))
	b := start(t, 1, a, echo)
	b.reach(t, 0)
	require.Empty(t, a.Failed())

	failures.Store(1000)
	b.Call(0, nil, func([]byte, error) {})
	require.ErrorContains(t, <-a.Failed(), syscall.ENOMEM.Error())
	require.NoError(t, b.Close())
	require.Empty(t, b.Failed(), "a stop is no failure")
}

type metAll struct{}

func (metAll) Add(traces.NodeID) error { return nil }
func (metAll) Has(traces.NodeID) bool  { return true }

func TestEveryAddressOfANameIsTried(t *testing.T) {
	t.Parallel()
	a := start(t, 0, nil, echo, func(c *Config) { c.Met = metAll{} })
	port := a.socket.LocalAddr().(*net.UDPAddr).Port
	bind(t, fmt.Sprint("127.0.0.2:", port)) // it never answers
	start(t, 2, nil, echo, func(c *Config) { c.Listen = fmt.Sprint("127.0.0.3:", port) })
	cfg := a.cfg
	cfg.Self, cfg.Key, cfg.Members = 1, keyOf(1), []Member{{memberOf(0).Key, fmt.Sprint("name:", port)}, memberOf(1), memberOf(2)}
	cfg.lookUp = func(context.Context, string) ([]net.IPAddr, error) {
		return []net.IPAddr{{IP: net.IPv4(127, 0, 0, 2)}, {IP: net.IPv4(127, 0, 0, 3)}, {IP: net.IPv4(127, 0, 0, 1)}}, nil
	}
	for range 5 {
		witnesses, err := WhoHasMet(t.Context(), cfg)
		require.NoError(t, err)
		require.Equal(t, []traces.NodeID{0}, witnesses)
	}
}

func TestAddressesKeepTheirZones(t *testing.T) {
	cfg := listen(t, 0, nil).cfg
	for _, c := range [][3]string{
		{"::", "[fe80::1%eth7]:7400", "[fe80::1%eth7]:7400"},
		{"fe80::2%eth7", "[fe80::1%eth7]:7400", "[fe80::1%eth7]:7400"},
		{"::", "[::ffff:127.0.0.1]:7400", "127.0.0.1:7400"},
		{"127.0.0.1", "[::1]:7400", ""},
		{"::1", "127.0.0.1:7400", ""},
	} {
		found, err := cfg.resolve(t.Context(), c[1], netip.MustParseAddr(c[0]))
		if c[2] == "" {
			require.ErrorContains(t, err, "no address of the same IP version")
		} else {
			require.Equal(t, []netip.AddrPort{netip.MustParseAddrPort(c[2])}, found)
		}
	}

	b := start(t, 1, start(t, 0, nil, echo), echo)
	b.reach(t, 0)
	informant := b.peer(0)
	informant.mu.Lock()
	informant.learned = "[fe80::1%ours]:7400"
	informant.mu.Unlock()
	address, ok := informant.translate("[fe80::3%theirs]:7400")
	require.True(t, ok)
	require.Equal(t, "[fe80::3%ours]:7400", address)
	for _, text := range []string{"", "name:7400", "127.0.0.1", "127.0.0.1:7400 "} {
		_, ok := informant.translate(text)
		require.False(t, ok, text)
	}
}
