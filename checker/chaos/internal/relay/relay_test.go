package relay

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

type pair struct {
	*Relay
	sockets [2]*net.UDPConn
}

func newPair(t *testing.T) *pair {
	var p pair
	var addresses []netip.AddrPort
	for i := range p.sockets {
		socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		require.NoError(t, err)
		t.Cleanup(func() { _ = socket.Close() })
		p.sockets[i], addresses = socket, append(addresses, netip.MustParseAddrPort(socket.LocalAddr().String()))
	}
	var err error
	p.Relay, err = New(addresses, 1)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, p.Close()) })
	return &p
}

func (p *pair) post(t *testing.T, from int, text string) {
	_, err := p.sockets[from].WriteToUDPAddrPort([]byte(text), netip.MustParseAddrPort(p.Front(1-from)))
	require.NoError(t, err)
}

func (p *pair) next(t *testing.T, at int) string {
	require.NoError(t, p.sockets[at].SetReadDeadline(time.Now().Add(30*time.Second)))
	buffer := make([]byte, 100)
	n, source, err := p.sockets[at].ReadFromUDP(buffer)
	require.NoError(t, err)
	require.Equal(t, p.Front(1-at), source.String())
	return string(buffer[:n])
}

func TestACutAndALossKeepPacketsAway(t *testing.T) {
	p := newPair(t)
	p.Set(Faults{Cut: func(from, _ int) bool { return from == 0 }})
	p.post(t, 0, "cut")
	p.post(t, 1, "the other way")
	require.Equal(t, "the other way", p.next(t, 0))
	require.Eventually(t, func() bool { return p.Counts().Cut == 1 }, 30*time.Second, time.Millisecond)

	p.Set(Faults{Loss: 1})
	p.post(t, 0, "lost")
	require.Eventually(t, func() bool { return p.Counts().Lost == 1 }, 30*time.Second, time.Millisecond)

	p.Set(Faults{})
	p.post(t, 0, "healed")
	require.Equal(t, "healed", p.next(t, 1))
}

func TestANarrowHopPassesOnlyWhatFits(t *testing.T) {
	p := newPair(t)
	p.Set(Faults{MTU: ipHeaders + 4})
	p.post(t, 0, "large")
	p.post(t, 0, "fits")
	require.Equal(t, "fits", p.next(t, 1))
	require.EqualValues(t, 1, p.Counts().Lost)
}

func TestADelayedPacketAndItsCopyArrive(t *testing.T) {
	p := newPair(t)
	p.Set(Faults{Duplicate: 1, Delay: 20 * time.Millisecond})
	p.post(t, 0, "twice")
	require.Equal(t, []string{"twice", "twice"}, []string{p.next(t, 1), p.next(t, 1)})
	require.Equal(t, Counts{Forwarded: 2, Duplicated: 1, Delayed: 2}, p.Counts())
}
