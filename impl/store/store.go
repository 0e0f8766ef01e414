package store

import "errors"

// Table names one of the tables.
type Table uint8

// The tables.
const (
	Meta     Table = iota // whose store it is, and the durable state of the rules
	Headers               // the ledger, by height
	Bodies                // of confirmed and pending blocks
	Index                 // where each transaction was confirmed
	Accepted              // transactions promised to a client and not yet confirmed
	tables
)

var tableNames = [tables]string{"meta", "headers", "bodies", "index", "accepted"}

// Write sets a key, or deletes it if Value is nil. Nobody changes its bytes afterwards.
type Write struct {
	Table      Table
	Key, Value []byte
}

// Store is what a node needs of a disk. Get and Keys may be called from any
// goroutine, also during a commit, of which they see all or nothing.
type Store interface {
	// Get returns a value, or nil. The caller may keep it, and does not change it.
	Get(table Table, key []byte) ([]byte, error)
	// Keys lists, in order, the keys that are not less than from.
	Keys(table Table, from []byte) ([][]byte, error)
	// Commit applies the writes in order, all or none, and calls done once they
	// would survive a power cut. It need not wait for that, and the node starts no
	// other commit before done. After an error they may or may not have been applied.
	Commit(writes []Write, done func(error))
}

// The reasons for which a file cannot be used.
var (
	ErrMissing = errors.New("the store is missing")
	ErrLocked  = errors.New("the store is in use by another process")
	ErrDamaged = errors.New("the store is damaged")
)
