package transport

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/becp/becp/traces"
)

// removalGrace lets the replies that are under way tell a removed member of its removal.
const removalGrace = time.Second

// ErrRemoved is the refusal to add a member again.
var ErrRemoved = errors.New("was removed, and cannot come back")

// Member is a peer's key and, if it is known in advance, its address.
type Member struct {
	Key     ed25519.PublicKey
	Address string
}

// roster is the member list. Its lock comes before that of any peer.
type roster struct {
	mu sync.RWMutex
	// The maps hold this node and removed members too, so that those are refused by name.
	byID  map[traces.NodeID]*peer
	byKey map[[ed25519.PublicKeySize]byte]*peer

	others    []*peer // the present members but this node
	addressed []*peer // those of them that have an address in the list
}

// Add admits a member. Adding it again only gives it an address if it had none.
func (t *Transport) Add(id traces.NodeID, m Member) error {
	if id < 0 || len(m.Key) != ed25519.PublicKeySize {
		return fmt.Errorf("node %d with a key of %d bytes cannot be a member", id, len(m.Key))
	}
	r, key := &t.roster, [ed25519.PublicKeySize]byte(m.Key)
	r.mu.Lock()
	defer r.mu.Unlock()
	p, owner := r.byID[id], r.byKey[key]
	switch {
	case owner != nil && owner != p:
		return fmt.Errorf("node %d cannot have the key of node %d", id, owner.id)
	case p != owner:
		return fmt.Errorf("node %d already has another key", id)
	case p == nil:
		p = &peer{id: id, key: key, level: levelUnknown}
		r.byID[id], r.byKey[key] = p, p
		if id != t.cfg.Self {
			r.others = append(r.others, p)
			t.size.Store(int32(len(r.others)))
		}
	case p.removed.Load():
		return fmt.Errorf("node %d %w", id, ErrRemoved)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.configured == "" && m.Address != "" && id != t.cfg.Self {
		p.configured, r.addressed = m.Address, append(r.addressed, p)
	}
	t.wake()
	return nil
}

// Remove refuses a member's key and requests from now on, and closes its connections a moment later.
func (t *Transport) Remove(id traces.NodeID) {
	r := &t.roster
	r.mu.Lock()
	defer r.mu.Unlock()
	p := r.byID[id]
	if p == nil || id == t.cfg.Self || p.removed.Swap(true) {
		return
	}
	gone := func(other *peer) bool { return other == p }
	r.others, r.addressed = slices.DeleteFunc(r.others, gone), slices.DeleteFunc(r.addressed, gone)
	t.size.Store(int32(len(r.others)))
	if links := p.allLinks(); len(links) > 0 {
		t.spawn(func() {
			t.wait(nil, removalGrace)
			for _, l := range links {
				_ = l.conn.CloseWithError(closeRemoved, removedMember)
			}
		})
	}
}

// peer returns another present member, or nil.
func (t *Transport) peer(id traces.NodeID) *peer {
	t.roster.mu.RLock()
	defer t.roster.mu.RUnlock()
	if p := t.roster.byID[id]; p != nil && id != t.cfg.Self && !p.removed.Load() {
		return p
	}
	return nil
}

func (r *roster) withKey(key ed25519.PublicKey) *peer {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.byKey[[ed25519.PublicKeySize]byte(key)]
}

func (r *roster) all() []*peer {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.Clone(r.others)
}

// draw returns a random other member, or nil if there is none.
func (r *roster) draw(withAddress bool) *peer {
	r.mu.RLock()
	defer r.mu.RUnlock()
	from := r.others
	if withAddress {
		from = r.addressed
	}
	if len(from) == 0 {
		return nil
	}
	return from[rand.IntN(len(from))]
}

// witnesses returns up to count members with an address, from the one after self on and around.
// A node calls the first few at each start, so they are the ones to ask whether it has run.
func (r *roster) witnesses(self traces.NodeID, count int) []*peer {
	r.mu.RLock()
	defer r.mu.RUnlock()
	first := max(0, slices.IndexFunc(r.addressed, func(p *peer) bool { return p.id > self }))
	found := make([]*peer, min(count, len(r.addressed)))
	for i := range found {
		found[i] = r.addressed[(first+i)%len(r.addressed)]
	}
	return found
}
