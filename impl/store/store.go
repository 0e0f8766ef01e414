// Package store is a node's disk: five ordered tables with atomic, durable
// commits. [File] keeps them in bbolt and [Memory] in memory. To run a node on
// another database, implement [Store]. What the keys and values mean is the
// node's business, and docs/internals/node.md describes it.
//
// # Damage
//
// A node that believes a damaged store can break the chain. So every commit of a
// File also writes a checksum of each table, and [Open] checks those, the tree of
// pages and the free list before it writes anything. That reads the whole file
// except the bodies, which the node checks against their hashes whenever it reads them.
// After a fault in a file that is open, every call fails with [ErrDamaged] and none hangs.
//
// # Speed
//
// While a File is busy, each small commit takes one write and one sync, to a journal
// inside the same file. The journal is folded into the tables after a second's rest and
// by Close. The release 87d7c07 refuses a store whose node was killed before that,
// until this one has opened and closed it.
//
// # Copies
//
// A node that starts from an old copy has forgotten votes. Two small files beside
// the store, PATH.mark0 and PATH.mark1, count its commits and show whether the
// folder was copied. If Open finds cause for doubt it leaves a note in the Meta
// table, and the node abstains until it has rejoined. Other implementations of Store
// leave no such note: call node.MarkRestored after restoring one.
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
