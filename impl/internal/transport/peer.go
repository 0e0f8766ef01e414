package transport

import (
	"cmp"
	"crypto/ed25519"
	"math/big"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/becp/becp/traces"
)

// The codes with which a connection is closed.
const (
	closeStopping quic.ApplicationErrorCode = iota
	closeReplaced
	closeRefused
	closeRemoved
	closeIdle
)

// link is one connection with a peer, whichever side dialled it.
type link struct {
	conn   *quic.Conn
	serial *big.Int // of the peer's certificate: which run of the peer this is

	lane lane

	since        time.Time
	leaving      time.Time        // since when it waits to be closed; zero if it does not
	estimates    [3]time.Duration // of the round trip, when last looked at
	acknowledged time.Time        // when they were last seen to have changed
	asked        time.Time        // of the first request since then; zero if there was none
}

// silent reports whether the peer has long left a request without even an acknowledgement.
// QUIC doubles its wait after each such loss, so a new connection recovers much sooner.
//
// Packets from the peer prove nothing, since they also arrive when only ours are lost.
// quic-go does not count acknowledgements, but each one moves its estimates of the round trip.
func (l *link) silent(now time.Time) bool {
	stats := l.conn.ConnectionStats()
	if estimates := [3]time.Duration{stats.LatestRTT, stats.SmoothedRTT, stats.MeanDeviation}; estimates != l.estimates {
		l.estimates, l.acknowledged, l.asked = estimates, now, time.Time{}
	}
	return !l.asked.IsZero() && now.Sub(l.asked) > silenceLimit+4*stats.SmoothedRTT
}

const levelUnknown = -1

// peer is all that the transport knows of one other member.
type peer struct {
	id      traces.NodeID
	key     [ed25519.PublicKeySize]byte
	removed atomic.Bool

	mu             sync.Mutex
	links          []*link // oldest first
	calls, serving int32   // requests under way to it, and from it
	level          int16   // that it stated last
	dialling       bool
	configured     string    // its address in the member list, if any
	learned        string    // the address at which it was last seen
	problem        string    // why the last dial or connection failed
	notBefore      time.Time // of the next dial
	active         time.Time // when a request last ended
}

// usable returns the newest link that works, or nil. One that is leaving is the last resort. The caller holds p.mu.
func (p *peer) usable(now time.Time) (best *link) {
	for _, l := range p.links {
		if l.conn.Context().Err() == nil && !l.silent(now) && (best == nil || l.leaving.IsZero() || !best.leaving.IsZero()) {
			best = l
		}
	}
	return best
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
func (p *peer) add(l *link, level int16) (stale []*link, first bool) {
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
	p.level, l.since = level, time.Now()
	return stale, len(kept) == 1
}

// remove forgets a closed link, and reports whether it was the last.
func (p *peer) remove(l *link, cause error) (last bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.links = slices.DeleteFunc(p.links, func(other *link) bool { return other == l })
	if len(p.links) > 0 {
		return false
	}
	p.notBefore = time.Now().Add(pauseAfter(cause))
	if saysRemoved(cause) {
		p.problem = "it says that this node has been removed"
	} else if !closedWith(cause, closeIdle) {
		p.problem = cause.Error()
	}
	return true
}

// reserve takes one of the peer's places for a call, and returns the link for it.
func (p *peer) reserve() (*link, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.usable(time.Now())
	switch {
	case l == nil:
		return nil, errNotConnected
	case p.calls >= maxCalls:
		return nil, errBusy
	}
	p.calls++
	return l, nil
}

// expect notes that a request is about to leave on a link, so that silence now means something.
func (p *peer) expect(l *link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if now := time.Now(); !l.silent(now) && l.asked.IsZero() {
		l.asked = now
	}
}

// release frees the place of a call. A reply is as good as an acknowledgement.
func (p *peer) release(l *link, answered bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.calls, p.active = p.calls-1, time.Now(); answered {
		l.asked = time.Time{}
	}
}

// countServing notes that an answer to the peer begins (1) or ends (-1).
func (p *peer) countServing(change int32) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.serving, p.active = p.serving+change, time.Now()
}

// leave stops the links that which accepts from being chosen, and returns them. Each holds a place, as after reserve.
func (p *peer) leave(which func(*link) bool) (left []*link) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.links {
		if l.leaving.IsZero() && which(l) {
			l.leaving, p.calls, left = time.Now(), p.calls+1, append(left, l)
		}
	}
	return left
}

func (p *peer) isReady(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	l := p.usable(now)
	return l != nil && l.leaving.IsZero() && p.calls < maxCalls && !p.removed.Load()
}

func (p *peer) allLinks() []*link {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.links)
}

func (p *peer) knownLevel() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return int(p.level)
}

func (p *peer) isListed() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.configured != ""
}

func (p *peer) anyAddress() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return cmp.Or(p.configured, p.learned)
}

// currentAddress returns the address of a working connection, or "".
func (p *peer) currentAddress() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.usable(time.Now()) == nil {
		return ""
	}
	return p.learned
}

// hint takes another node's word for where the peer is, unless this node knows better.
func (p *peer) hint(address string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.links) == 0 && address != p.learned && (p.learned == "" || p.problem != "") {
		p.learned, p.problem = address, ""
	}
}
