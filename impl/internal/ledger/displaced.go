package ledger

import (
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
)

// displacedKey names a note in store.Meta. Every version of the store may hold such notes, since none is needed to run it.
func displacedKey(id tx.ID) string { return "displaced " + id.String() }

// NoteDisplaced stages the fact that a transaction which this node had accepted lost its key to other bytes.
func (l *Ledger) NoteDisplaced(id tx.ID) {
	l.staged.writes = append(l.staged.writes, metaWrite(displacedKey(id), nil))
}

// WasDisplaced reports whether such a note is on disk.
func (l *Ledger) WasDisplaced(id tx.ID) bool {
	note, err := l.store.Get(store.Meta, []byte(displacedKey(id)))
	l.fail(err)
	return note != nil
}
