package ledger

import (
	"github.com/becp/becp/impl/internal/doubt"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// The keys of store.Meta that only a node in trouble has.
const (
	freezeKey = "freeze"
	forkKey   = "fork"
)

// Notes is what a node must remember of restores and forks. Each part is zero unless it applies.
type Notes struct {
	Doubt  doubt.Doubt
	Freeze wire.Plan // the regroup whose block the node has promised to wait for
	Fork   Fork
}

// Fork is a height at which a peer has confirmed another block than this node.
type Fork struct {
	_            struct{} `cbor:",toarray"`
	Height       uint64
	Ours, Theirs traces.Hash
	Peer         traces.NodeID
}

// ReadNotes returns the notes in a store.
func ReadNotes(s store.Store) (n Notes, err error) {
	data, err := s.Get(store.Meta, []byte(doubt.Key))
	if err != nil {
		return n, err
	}
	if n.Doubt, err = doubt.Decode(data); err != nil {
		return n, &DamageError{Cause: err}
	}
	if n.Freeze, err = readNote[wire.Plan](s, freezeKey); err != nil {
		return n, err
	}
	n.Fork, err = readNote[Fork](s, forkKey)
	return n, err
}

func readNote[T any](s store.Store, key string) (record T, err error) {
	if data, err := s.Get(store.Meta, []byte(key)); data == nil {
		return record, err
	}
	return readMeta[T](s, key)
}

func optionalWrite[T comparable](key string, record T) store.Write {
	if record == *new(T) {
		return store.Write{Table: store.Meta, Key: []byte(key)}
	}
	return metaWrite(key, record)
}

func (n *Notes) writes() []store.Write {
	return []store.Write{
		{Table: store.Meta, Key: []byte(doubt.Key), Value: n.Doubt.Encode()}, optionalWrite(freezeKey, n.Freeze), optionalWrite(forkKey, n.Fork),
	}
}

// SaveNotes stages the notes.
func (l *Ledger) SaveNotes(n *Notes) { l.staged.writes = append(l.staged.writes, n.writes()...) }

// EditNotes changes the notes of a node that is stopped.
func EditNotes(s store.Store, edit func(*Notes) error) error {
	notes, err := ReadNotes(s)
	if err != nil {
		return err
	}
	if err := edit(&notes); err != nil {
		return err
	}
	done := make(chan error, 1)
	s.Commit(notes.writes(), func(err error) { done <- err })
	return <-done
}
