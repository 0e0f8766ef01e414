package transport

import (
	"math/big"
	"slices"
	"sync"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/becp/becp/traces"
)

// The codes with which a connection is closed.
const (
	closeStopping quic.ApplicationErrorCode = iota
	closeReplaced
	closeRefused
)

// link is one connection with a peer, whichever side dialled it.
type link struct {
	conn   *quic.Conn
	serial *big.Int // of the peer's certificate: which run of the peer this is

	packets uint64    // received when last looked at
	asked   time.Time // of the first request since then; zero if there was none
}

// silent reports whether the peer has long left a request without even an acknowledgement.
// QUIC doubles its wait after each such loss, so a new connection recovers much sooner.
func (l *link) silent(now time.Time) bool {
	stats := l.conn.ConnectionStats()
	if stats.PacketsReceived != l.packets {
		l.packets, l.asked = stats.PacketsReceived, time.Time{}
	}
	return !l.asked.IsZero() && now.Sub(l.asked) > silenceLimit+4*stats.SmoothedRTT
}

// peer is all that the transport knows of one other member.
type peer struct {
	id         traces.NodeID
	configured string // its address in the member list, if any

	mu       sync.Mutex
	links    []*link // oldest first
	calls    int
	dialling bool
	learned  string // the address at which it was last seen
	problem  string // why the last dial or connection failed
}

// usable returns the newest link that works, or nil. The caller holds p.mu.
func (p *peer) usable(now time.Time) *link {
	for _, l := range slices.Backward(p.links) {
		if l.conn.Context().Err() == nil && !l.silent(now) {
			return l
		}
	}
	return nil
}

// superseded returns the silent links, if another works. The caller holds p.mu.
func (p *peer) superseded(now time.Time) (silent []*link) {
	if len(p.links) < 2 || p.usable(now) == nil {
		return nil
	}
	for _, l := range p.links {
		if l.conn.Context().Err() == nil && l.silent(now) {
			silent = append(silent, l)
		}
	}
	return silent
}

// add records a new link. It returns the links that this one makes useless, and whether it is the only one.
func (p *peer) add(l *link) (stale []*link, first bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var kept []*link
	for i, old := range p.links {
		if old.serial.Cmp(l.serial) != 0 || len(p.links)-i >= maxLinks {
			stale = append(stale, old)
		} else {
			kept = append(kept, old)
		}
	}
	kept = append(kept, l)
	p.links, p.learned, p.problem = kept, l.conn.RemoteAddr().String(), ""
	return stale, len(kept) == 1
}

// remove forgets a closed link, and reports whether it was the last.
func (p *peer) remove(l *link, cause error) (last bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.links = slices.DeleteFunc(p.links, func(other *link) bool { return other == l })
	if len(p.links) == 0 {
		p.problem = cause.Error()
	}
	return len(p.links) == 0
}

// reserve takes one of the peer's places for a call, and returns the link for it.
func (p *peer) reserve() (*link, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.usable(time.Now())
	switch {
	case l == nil:
		return nil, errNotConnected
	case p.calls == maxCalls:
		return nil, errBusy
	}
	p.calls++
	return l, nil
}

// expect notes that a request is about to leave on a link, so that silence now means something.
func (p *peer) expect(l *link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if l.asked.IsZero() {
		l.asked = time.Now()
	}
}

func (p *peer) release() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.calls--
}
