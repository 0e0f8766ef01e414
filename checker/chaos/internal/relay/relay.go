// Package relay stands between nodes on loopback, and cuts, drops, repeats and delays their UDP packets.
package relay

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// maxDelayed bounds the packets held back at once. More are dropped, as a router would.
const maxDelayed = 1 << 15

// ipHeaders is what IPv6 and UDP add to a packet.
const ipHeaders = 48

// Faults is what the relay does to packets. The zero value passes them all.
type Faults struct {
	Cut       func(from, to int) bool // nil cuts no link
	Loss      float64
	Duplicate float64
	Delay     time.Duration // each packet waits a random time up to this, which also reorders them
	Latency   time.Duration // and this long besides
	MTU       int           // longer packets vanish, as at a narrow hop that tells nobody; 0 is no limit
}

// Counts says what became of the packets so far.
type Counts struct{ Forwarded, Cut, Lost, Duplicated, Delayed uint64 }

// Relay gives each node a front: the address by which the others know it. A
// packet from i to j's front goes on to j from i's front, so replies come back the same way.
type Relay struct {
	nodes  []netip.AddrPort
	fronts []*net.UDPConn
	faults atomic.Pointer[Faults]

	forwarded, cut, lost, duplicated, delayed atomic.Uint64
	waiting                                   atomic.Int32
	workers                                   sync.WaitGroup
}

// New relays between the nodes that listen at the given addresses.
func New(nodes []netip.AddrPort, seed uint64) (*Relay, error) {
	r := &Relay{nodes: nodes}
	r.Set(Faults{})
	for range nodes {
		front, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		if err != nil {
			return nil, errors.Join(err, r.Close())
		}
		_ = front.SetReadBuffer(4 << 20) // with a smaller one the kernel adds some loss
		r.fronts = append(r.fronts, front)
	}
	for to := range nodes {
		r.workers.Go(func() { r.serve(to, rand.New(rand.NewPCG(seed, uint64(to)))) })
	}
	return r, nil
}

// Front returns the address at which the other nodes reach a node.
func (r *Relay) Front(node int) string { return r.fronts[node].LocalAddr().String() }

// Set replaces the faults.
func (r *Relay) Set(f Faults) { r.faults.Store(&f) }

// Counts returns the totals so far.
func (r *Relay) Counts() Counts {
	return Counts{r.forwarded.Load(), r.cut.Load(), r.lost.Load(), r.duplicated.Load(), r.delayed.Load()}
}

// Close stops the relay. Packets that it still holds are lost.
func (r *Relay) Close() error {
	var errs []error
	for _, front := range r.fronts {
		errs = append(errs, front.Close())
	}
	r.workers.Wait()
	return errors.Join(errs...)
}

func (r *Relay) serve(to int, random *rand.Rand) {
	buffer := make([]byte, 1<<16)
	for {
		n, source, err := r.fronts[to].ReadFromUDPAddrPort(buffer)
		if errors.Is(err, net.ErrClosed) {
			return
		}
		from := slices.Index(r.nodes, source)
		if err != nil || from < 0 {
			continue
		}
		switch f := r.faults.Load(); {
		case f.Cut != nil && f.Cut(from, to):
			r.cut.Add(1)
		case f.MTU > 0 && n+ipHeaders > f.MTU, random.Float64() < f.Loss:
			r.lost.Add(1)
		case random.Float64() < f.Duplicate:
			r.duplicated.Add(1)
			r.send(from, to, buffer[:n], f.Latency+time.Duration(random.Float64()*float64(f.Delay)))
			fallthrough
		default:
			r.send(from, to, buffer[:n], f.Latency+time.Duration(random.Float64()*float64(f.Delay)))
		}
	}
}

func (r *Relay) send(from, to int, packet []byte, delay time.Duration) {
	if delay == 0 {
		r.forwarded.Add(1)
		_, _ = r.fronts[from].WriteToUDPAddrPort(packet, r.nodes[to]) // a failure is one more lost packet
		return
	}
	if r.waiting.Load() >= maxDelayed {
		r.lost.Add(1)
		return
	}
	r.waiting.Add(1)
	r.delayed.Add(1)
	held := bytes.Clone(packet)
	time.AfterFunc(delay, func() {
		r.waiting.Add(-1)
		r.send(from, to, held, 0)
	})
}
