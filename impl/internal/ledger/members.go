package ledger

import (
	"encoding/binary"
	"maps"
	"slices"
	"strings"

	"github.com/becp/becp/impl/internal/header"
	"github.com/becp/becp/impl/internal/roster"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// The keys of store.Meta that only version 2 has. Each is absent until it has something to say.
const (
	rosterKey    = "roster"
	markerKey    = "marker"
	memberPrefix = "member" // followed by the id
)

// Member is what the chain says of a node that was added or removed.
type Member struct {
	_              struct{} `cbor:",toarray"`
	Node           traces.NodeID
	Added, Removed uint64     // the heights of those changes, or 0
	Contact        tx.Contact // empty for a founder
}

type rosterRecord struct {
	_                 struct{} `cbor:",toarray"`
	ChangedAt         uint64
	Changed           bool
	Next              traces.NodeID
	Learners, Removed []traces.NodeID
}

// membership follows the changes in the chain, so that a start need not read the chain for them.
type membership struct {
	roster    traces.Roster
	changedAt uint64 // the height of the last block with a change
	changed   bool   // a change has had an effect
	members   map[traces.NodeID]Member
}

func newMembership(founders int) membership {
	return membership{roster: roster.Or(nil, founders), members: map[traces.NodeID]Member{}}
}

// follow takes a block with a change, and returns the member that it added or removed, if any.
func (m *membership) follow(b *traces.Block, body *tx.Body) (member Member, changed bool) {
	request := body.Request(m.changedAt)
	m.changedAt = b.Height
	m.roster, changed = roster.Apply(&m.roster, b.Change)
	m.changed = m.changed || changed
	member = m.members[b.Change.Node]
	member.Node = b.Change.Node
	switch {
	case changed && b.Change.Kind == traces.Add:
		if member.Added = b.Height; request != nil && request.Change() == b.Change {
			member.Contact = request.Contact
		}
	case changed && b.Change.Kind == traces.Remove:
		member.Removed = b.Height
	default:
		return Member{}, false
	}
	m.members[member.Node] = member
	return member, true
}

func (m *membership) record() rosterRecord {
	return rosterRecord{ChangedAt: m.changedAt, Changed: m.changed, Next: m.roster.Next, Learners: m.roster.Learners, Removed: m.roster.Removed}
}

func memberKey(id traces.NodeID) string {
	return string(binary.BigEndian.AppendUint32([]byte(memberPrefix), uint32(id)))
}

// readOptional is readMeta for a record that may be absent. It then returns nil.
func readOptional[T any](s store.Store, key string) (*T, error) {
	if sealed, err := s.Get(store.Meta, []byte(key)); sealed == nil || err != nil {
		return nil, err
	}
	record, err := readMeta[T](s, key)
	return &record, err
}

func readMembership(s store.Store, founders int) (membership, error) {
	m := newMembership(founders)
	r, err := readOptional[rosterRecord](s, rosterKey)
	if err != nil {
		return m, err
	}
	if r != nil {
		m.changedAt, m.changed = r.ChangedAt, r.Changed
		m.roster = traces.Roster{Next: r.Next, Learners: r.Learners, Removed: r.Removed}
	}
	keys, err := s.Keys(store.Meta, []byte(memberPrefix))
	if err != nil {
		return m, err
	}
	added, removed := 0, 0
	for _, key := range keys {
		if !strings.HasPrefix(string(key), memberPrefix) {
			break
		}
		member, err := readMeta[Member](s, string(key))
		if err != nil {
			return m, err
		}
		m.members[member.Node] = member
		added, removed = added+int(min(member.Added, 1)), removed+int(min(member.Removed, 1))
	}
	if founders+added != int(m.roster.Next) || removed != len(m.roster.Removed) {
		return m, damaged(0, "its roster does not match its records of members")
	}
	return m, nil
}

func (l *Ledger) openMembership(id *Identity) error {
	version, err := l.store.Get(store.Meta, []byte(versionKey))
	if err != nil {
		return err
	}
	l.version, l.joined = string(version), id.joined()
	l.membership, err = readMembership(l.store, id.Members)
	return err
}

// readVoters completes a stored state with who votes.
func (l *Ledger) readVoters(state *traces.State) error {
	if now := l.membership.roster; l.membership.changed {
		state.Roster = &now
	}
	marker, err := readOptional[traces.Hash](l.store, markerKey)
	if err != nil {
		return err
	}
	if marker != nil {
		l.marker, state.Marker = *marker, *marker
	}
	if l.version != l.versionFor(state) {
		// Without its marker, a node would vote although it may have forgotten votes.
		return damaged(0, "it is of version %s, and its records are those of version %s", l.version, l.versionFor(state))
	}
	return nil
}

func (l *Ledger) followChange(b *traces.Block, body *tx.Body) {
	if b.Change.Kind == traces.NoChange {
		return
	}
	if member, changed := l.membership.follow(b, body); changed {
		l.staged.writes = append(l.staged.writes, metaWrite(memberKey(member.Node), member))
	}
	l.staged.writes = append(l.staged.writes, metaWrite(rosterKey, l.membership.record()))
}

// saveVoters stages the marker and the version, if they have changed.
func (l *Ledger) saveVoters(durable *traces.State) {
	if l.marker != durable.Marker {
		if l.marker = durable.Marker; l.marker == (traces.Hash{}) {
			l.stage(store.Meta, []byte(markerKey), nil)
		} else {
			l.staged.writes = append(l.staged.writes, metaWrite(markerKey, l.marker))
		}
	}
	if version := l.versionFor(durable); version != l.version {
		l.version = version
		l.stage(store.Meta, []byte(versionKey), []byte(version))
	}
}

// versionFor returns the lowest version that can hold the store, so that an upgrade can be undone
// for as long as possible, and a release that would overlook a change or a marker refuses the store.
func (l *Ledger) versionFor(durable *traces.State) string {
	needed := l.joined || l.membership.changedAt > 0 || durable.Marker != traces.Hash{}
	for b := range HeldBlocks(durable) {
		needed = needed || header.IsLong(b)
	}
	return versionOf(needed)
}

// ChangedAt returns the height of the last block of the chain that carries a change, or 0.
func (l *Ledger) ChangedAt() uint64 { return l.membership.changedAt }

// Member returns what the chain says of a node, which is nothing for a founder that was not removed.
func (l *Ledger) Member(id traces.NodeID) Member { return l.membership.members[id] }

// Members lists, by id, the nodes that the chain has added or removed.
func (l *Ledger) Members() []Member {
	return slices.SortedFunc(maps.Values(l.membership.members), func(a, b Member) int { return int(a.Node - b.Node) })
}

// checkMembership compares the records of a store with what its chain leads to.
func checkMembership(s store.Store, founders int, want *membership) error {
	got, err := readMembership(s, founders)
	if err != nil {
		return err
	}
	same := got.changedAt == want.changedAt && got.roster.Next == want.roster.Next &&
		slices.Equal(got.roster.Learners, want.roster.Learners) && slices.Equal(got.roster.Removed, want.roster.Removed) &&
		maps.EqualFunc(got.members, want.members, func(a, b Member) bool {
			return a.Added == b.Added && a.Removed == b.Removed && slices.Equal(a.Contact.Key, b.Contact.Key)
		})
	if !same {
		return damaged(0, "its records of members do not match the changes in its chain")
	}
	return nil
}
