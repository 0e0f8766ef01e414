package transport

import (
	"context"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/becp/becp/traces"
)

// shape says how many connections a node keeps, and how fast they change.
type shape struct {
	mesh        int // peers that all stay connected; with more, the cluster is sparse
	least, most int // neighbours in a sparse cluster
	limit       int // at which no new one is dialled or let in, until others have left

	round     time.Duration // between two looks at the neighbours
	mixEvery  time.Duration // on average
	stay      time.Duration // before a new neighbour may be sent away, and without a call before it is cut off
	dialEvery time.Duration // on demand, after a first burst of least
	pingAfter time.Duration // without an acknowledgement, so that loss shows on an idle link too
}

var defaultShape = shape{
	mesh: 32, least: 8, most: 16, limit: 96,
	round: time.Second, mixEvery: 10 * time.Second, stay: 2 * time.Second, dialEvery: time.Second, pingAfter: 8 * time.Second,
}

// neighbours is the peers that have a link.
type neighbours struct {
	list    atomic.Pointer[[]*peer] // oldest first, and replaced at each change
	bounded atomic.Int32            // how many of them count toward the limit

	mu sync.Mutex // comes before the lock of any peer
}

func (n *neighbours) all() []*peer {
	if list := n.list.Load(); list != nil {
		return *list
	}
	return nil
}

// update follows a change in a peer's links.
func (n *neighbours) update(p *peer) {
	n.mu.Lock()
	defer n.mu.Unlock()
	list := slices.DeleteFunc(slices.Clone(n.all()), func(other *peer) bool { return other == p })
	if len(p.allLinks()) > 0 {
		list = append(list, p)
	}
	var bounded int32
	for _, p := range list {
		if p.knownLevel() > 0 {
			bounded++
		}
	}
	n.list.Store(&list)
	n.bounded.Store(bounded)
}

// Sparse reports whether the cluster is too large for every member to be connected to every other.
func (t *Transport) Sparse() bool { return int(t.size.Load()) > t.cfg.shape.mesh }

func (t *Transport) isFull() bool {
	return t.Sparse() && int(t.neighbours.bounded.Load()) >= t.cfg.shape.limit
}

// AwaitRoom waits until a Probe of the peer would leave room for others to call. One who
// probes many members in a row must give the earlier connections time to close.
func (t *Transport) AwaitRoom(ctx context.Context, id traces.NodeID) {
	crowded := func() bool {
		return t.Sparse() && int(t.neighbours.bounded.Load()+t.dials.Load()) >= t.cfg.shape.limit*3/4
	}
	for p := t.peer(id); p != nil && crowded() && !p.isReady(time.Now()) && ctx.Err() == nil && t.ctx.Err() == nil; {
		t.wait(ctx.Done(), redialPause)
	}
}

// Pick returns a peer that is Ready and that want accepts, or traces.NoNode. A nil want accepts all.
// Each is equally likely over the values of random. Its cost does not depend on the number of members.
func (t *Transport) Pick(random uint64, want func(traces.NodeID) bool) traces.NodeID {
	list, now := t.neighbours.all(), time.Now()
	fits := func(p *peer) bool { return (want == nil || want(p.id)) && p.isReady(now) }
	var source rand.PCG
	source.Seed(random, 0)
	for range min(4, len(list)) {
		if p := list[source.Uint64()%uint64(len(list))]; fits(p) {
			return p.id
		}
	}
	picked, seen := traces.NoNode, uint64(0)
	for _, p := range list {
		if fits(p) {
			if seen++; source.Uint64()%seen == 0 {
				picked = p.id
			}
		}
	}
	return picked
}

// allowance limits the dials on demand, which else would cost a handshake for each message.
type allowance struct {
	mu      sync.Mutex
	spentTo time.Time
}

func (a *allowance) take(now time.Time, every time.Duration, burst int) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	if oldest := now.Add(-every * time.Duration(burst)); a.spentTo.Before(oldest) {
		a.spentTo = oldest
	}
	if now.Sub(a.spentTo) < every {
		return false
	}
	a.spentTo = a.spentTo.Add(every)
	return true
}

// wake has tend look at the neighbours now.
func (t *Transport) wake() {
	select {
	case t.changed <- struct{}{}:
	default:
	}
}

// tend keeps the neighbours in shape until the transport closes.
func (t *Transport) tend() {
	const firstWitnesses = 3
	for _, p := range t.roster.witnesses(t.cfg.Self, firstWitnesses) {
		t.dialSoon(p)
	}
	s := &t.cfg.shape
	mixAt := time.Now().Add(rand.N(2 * s.mixEvery))
	for ; t.ctx.Err() == nil; t.wait(t.changed, s.round) {
		now := time.Now()
		staying := t.inspect(now)
		if !t.Sparse() {
			for _, p := range t.roster.all() {
				t.Ready(p.id)
			}
			continue
		}
		t.trim(staying, now)
		wanted := s.least - len(staying) - int(t.dials.Load())
		if now.After(mixAt) {
			wanted, mixAt = max(wanted, 1), now.Add(rand.N(2*s.mixEvery))
		}
		for range wanted {
			t.meetSomeone()
		}
	}
}

// inspect pings idle neighbours and cuts off those that have left. It returns the others that work, oldest first.
func (t *Transport) inspect(now time.Time) (staying []*peer) {
	s := &t.cfg.shape
	for _, p := range t.neighbours.all() {
		p.mu.Lock()
		t.closeSuperseded(p, now)
		for _, l := range p.links {
			if t.isDone(p, l, now) {
				t.closeLinks([]*link{l}, closeIdle, "making room for other neighbours")
			}
		}
		if l := p.usable(now); l != nil && l.leaving.IsZero() {
			staying = append(staying, p)
			// The few links of a sparse cluster are each chosen soon enough.
			if !t.Sparse() && l.asked.IsZero() && now.Sub(l.acknowledged) > s.pingAfter {
				t.spawn(func() { _, _ = t.ask(t.ctx, p, kindMet, nil, handshakeTimeout) })
			}
		}
		p.mu.Unlock()
	}
	return staying
}

// trim sends the oldest neighbours away if there are too many. Both ends
// stop choosing the link, and inspect closes it once it is quiet, so no message is lost.
func (t *Transport) trim(staying []*peer, now time.Time) {
	staying = slices.DeleteFunc(slices.Clone(staying), func(p *peer) bool { return p.knownLevel() == 0 })
	for _, p := range staying[:max(0, len(staying)-t.cfg.shape.most)] {
		for _, l := range p.leave(func(l *link) bool { return now.Sub(l.since) >= t.cfg.shape.stay }) {
			t.spawn(func() { _, _ = t.exchange(t.ctx, p, l, kindLeave, nil, callTimeout) })
		}
	}
}

// isDone reports whether a link should be closed now. The caller holds p.mu.
func (t *Transport) isDone(p *peer, l *link, now time.Time) bool {
	if l.leaving.IsZero() { // With others to talk to, a peer that has long been silent is not worth its place.
		return t.Sparse() && !t.cfg.KeepSilent && l.silent(now) && now.Sub(l.asked) > t.cfg.shape.pingAfter
	}
	return p.calls+p.serving == 0 && now.Sub(p.active) > t.cfg.shape.stay || now.Sub(l.leaving) > callTimeout
}

// meetSomeone dials a random member. If it cannot tell where that one is, it takes one that a neighbour knows.
func (t *Transport) meetSomeone() {
	if p := t.roster.draw(false); p != nil && p.anyAddress() != "" {
		t.dialSoon(p)
		return
	}
	// Going back to the listed addresses now and then joins up a cluster that has split.
	const listedOdds = 16
	guide := t.peer(t.Pick(rand.Uint64(), func(id traces.NodeID) bool { level, _ := t.LevelOf(id); return level > 0 }))
	if guide == nil || rand.IntN(listedOdds) == 0 {
		if p := t.roster.draw(true); p != nil {
			t.dialSoon(p)
		}
		return
	}
	t.dials.Add(1)
	t.spawn(func() {
		defer t.dials.Add(-1)
		for _, p := range t.askForSample(guide) {
			if t.dialSoon(p) {
				return
			}
		}
	})
}
