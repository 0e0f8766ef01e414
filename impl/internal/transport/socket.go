package transport

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/net/ipv4"
)

// socket hides passing errors from quic-go, which closes a connection
// at the first error in sending, and all of them at the first in reading.
type socket struct {
	*net.UDPConn
	// These are the system's calls. Tests make them fail.
	send    func(packet, control []byte, to *net.UDPAddr) (n, controlN int, err error)
	receive func(messages []ipv4.Message, flags int) (int, error)

	onLoss   func(to *net.UDPAddr, err error)
	lastLoss atomic.Pointer[loss]
}

// loss is a packet that the system would not send.
type loss struct {
	to  netip.AddrPort
	err error
	at  time.Time
}

func newSocket(conn *net.UDPConn, onLoss func(*net.UDPAddr, error)) *socket {
	return &socket{UDPConn: conn, send: conn.WriteMsgUDP, receive: ipv4.NewPacketConn(conn).ReadBatch, onLoss: onLoss}
}

// WriteMsgUDP treats a packet that cannot be sent as lost, so that QUIC sends it again.
func (s *socket) WriteMsgUDP(packet, control []byte, to *net.UDPAddr) (n, controlN int, err error) {
	n, controlN, err = s.send(packet, control, to)
	// EIO tells quic-go that the device cannot split a batch of packets.
	if err == nil || errors.Is(err, net.ErrClosed) || errors.Is(err, syscall.EIO) {
		return n, controlN, err
	}
	s.lastLoss.Store(&loss{unmapped(to.AddrPort()), err, time.Now()})
	s.onLoss(to, err)
	return len(packet), len(control), nil
}

// WriteTo is what quic-go calls on systems without control messages.
func (s *socket) WriteTo(packet []byte, to net.Addr) (int, error) {
	n, _, err := s.WriteMsgUDP(packet, nil, to.(*net.UDPAddr))
	return n, err
}

// ReadBatch gives up only after about a second of nothing but errors.
func (s *socket) ReadBatch(messages []ipv4.Message, flags int) (int, error) {
	const tries, pause = 100, 10 * time.Millisecond
	for try := 1; ; try++ {
		n, err := s.receive(messages, flags)
		if err == nil || errors.Is(err, net.ErrClosed) || errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		} else if try == tries {
			return n, errors.New(err.Error()) // quic-go would spin on one that calls itself temporary
		}
		time.Sleep(pause)
	}
}

// lossSince returns why packets to an address were not sent, if that was the last such loss.
func (s *socket) lossSince(since time.Time, to netip.AddrPort) error {
	if l := s.lastLoss.Load(); l != nil && l.to == to && !l.at.Before(since) {
		return l.err
	}
	return nil
}

func unmapped(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }
