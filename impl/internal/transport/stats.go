package transport

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/becp/becp/traces"
)

type counters struct {
	sentBytes, receivedBytes, failedCalls, refused atomic.Uint64
}

// Counters are totals since the start.
type Counters struct {
	SentBytes, ReceivedBytes, FailedCalls, Refused uint64
}

// Counters returns the totals so far.
func (t *Transport) Counters() Counters {
	c := &t.counters
	return Counters{
		c.sentBytes.Load(), c.receivedBytes.Load(),
		c.failedCalls.Load(), c.refused.Load(),
	}
}

// PeerStatus is the state of the connection with one other member.
type PeerStatus struct {
	Node      traces.NodeID
	Address   string
	Connected bool
	RTT       time.Duration
	Problem   string // why it is not connected, if that is known
}

// Peers lists every other member, by number.
func (t *Transport) Peers() []PeerStatus { return statusOf(t.roster.all()) }

// Neighbours is Peers, but in a Sparse cluster it lists only those that are connected.
func (t *Transport) Neighbours() []PeerStatus {
	if !t.Sparse() {
		return t.Peers()
	}
	return t.connected()
}

// Connected counts the peers with a working connection.
func (t *Transport) Connected() int { return len(t.connected()) }

func (t *Transport) connected() []PeerStatus {
	return slices.DeleteFunc(statusOf(t.neighbours.all()), func(s PeerStatus) bool { return !s.Connected })
}

// Peer describes one other member, if there is such.
func (t *Transport) Peer(id traces.NodeID) (PeerStatus, bool) {
	if p := t.peer(id); p != nil {
		return p.status(), true
	}
	return PeerStatus{}, false
}

func statusOf(peers []*peer) (list []PeerStatus) {
	for _, p := range peers {
		if !p.removed.Load() {
			list = append(list, p.status())
		}
	}
	slices.SortFunc(list, func(a, b PeerStatus) int { return cmp.Compare(a.Node, b.Node) })
	return list
}

func (p *peer) status() PeerStatus {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := PeerStatus{Node: p.id, Address: cmp.Or(p.configured, p.learned)}
	if l := p.usable(time.Now()); l != nil {
		s.Connected, s.RTT = true, l.conn.ConnectionStats().SmoothedRTT
	} else if len(p.links) > 0 {
		s.Problem = cmp.Or(p.problem, "it does not answer")
	} else {
		s.Problem = p.problem
	}
	return s
}

// complaints keeps a peer that fails again and again, or a flood of strangers, from filling the log.
type complaints struct {
	mu    sync.Mutex
	since time.Time
	made  map[string]bool
}

// allow reports whether a complaint is new this minute, and there is room for it.
func (c *complaints) allow(subject string) bool {
	const perMinute = 256
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.made == nil || time.Since(c.since) > time.Minute {
		c.since, c.made = time.Now(), map[string]bool{}
	}
	if c.made[subject] || len(c.made) == perMinute {
		return false
	}
	c.made[subject] = true
	return true
}
