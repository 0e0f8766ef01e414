// Package pool holds the transactions that wait to be confirmed, oldest first,
// and knows which of them the preferred chain already carries.
package pool

import (
	"container/list"
	"iter"
	"maps"

	"github.com/becp/becp/impl/internal/tx"
)

// DefaultBytes bounds a pool whose node was given no limit.
const DefaultBytes = 16 << 20

// Source says who gave the node a transaction. Each has room of its own, so
// that a node's clients cannot crowd out the transactions of its peers.
type Source uint8

// The sources.
const (
	Client Source = iota
	Peer
	sources
)

// Entry is a transaction in the pool, with a note of type T for the pool's user.
type Entry[T any] struct {
	tx.Tx
	Note    T
	source  Source
	carried bool
	element *list.Element
}

// Pool is not safe for concurrent use.
type Pool[T any] struct {
	entries map[tx.ID]*Entry[T]
	order   list.List
	limit   usage
	used    [sources]usage
	chain   map[tx.ID]int // how many blocks of the preferred chain carry each transaction
	waiting usage         // entries that none carries
}

type usage struct{ txs, bytes int }

func (u *usage) add(t tx.Tx, sign int) { u.txs, u.bytes = u.txs+sign, u.bytes+sign*len(t.Data) }

// New returns a pool in which each source may have so many transactions and bytes.
func New[T any](txs, bytes int) *Pool[T] {
	return &Pool[T]{entries: map[tx.ID]*Entry[T]{}, chain: map[tx.ID]int{}, limit: usage{txs, bytes}}
}

// Get returns an entry, or nil.
func (p *Pool[T]) Get(id tx.ID) *Entry[T] { return p.entries[id] }

// HasRoom reports whether a source may add a transaction of so many bytes.
func (p *Pool[T]) HasRoom(source Source, bytes int) bool {
	used := p.used[source]
	return used.txs < p.limit.txs && used.bytes+bytes <= p.limit.bytes
}

// Add adds a transaction that is not in the pool, room or no room.
func (p *Pool[T]) Add(t tx.Tx, source Source) *Entry[T] {
	e := &Entry[T]{Tx: t, source: source, carried: p.Carried(t.ID)}
	e.element = p.order.PushBack(e)
	p.entries[t.ID] = e
	p.count(e, +1)
	return e
}

// Remove takes a transaction out, and returns its entry or nil.
func (p *Pool[T]) Remove(id tx.ID) *Entry[T] {
	e := p.entries[id]
	if e != nil {
		delete(p.entries, id)
		p.order.Remove(e.element)
		p.count(e, -1)
	}
	return e
}

func (p *Pool[T]) count(e *Entry[T], sign int) {
	p.used[e.source].add(e.Tx, sign)
	if !e.carried {
		p.waiting.add(e.Tx, sign)
	}
}

// Size returns the transactions in the pool, and their bytes.
func (p *Pool[T]) Size() (txs, bytes int) {
	return len(p.entries), p.used[Client].bytes + p.used[Peer].bytes
}

// HasWaiting reports whether Waiting would yield anything.
func (p *Pool[T]) HasWaiting() bool { return p.waiting.txs > 0 }

// WaitingSize returns the transactions that Waiting would yield, and their bytes.
func (p *Pool[T]) WaitingSize() (txs, bytes int) { return p.waiting.txs, p.waiting.bytes }

// Carried reports whether the preferred chain has a transaction, in the pool or not.
func (p *Pool[T]) Carried(id tx.ID) bool { return p.chain[id] > 0 }

// Carry says that a block with these transactions joined the preferred chain.
func (p *Pool[T]) Carry(ids []tx.ID) {
	for _, id := range ids {
		p.chain[id]++
		if e := p.entries[id]; e != nil && !e.carried {
			e.carried = true
			p.waiting.add(e.Tx, -1)
		}
	}
}

// Uncarry undoes Carry.
func (p *Pool[T]) Uncarry(ids []tx.ID) {
	for _, id := range ids {
		if p.chain[id]--; p.chain[id] > 0 {
			continue
		}
		delete(p.chain, id)
		if e := p.entries[id]; e != nil {
			e.carried = false
			p.waiting.add(e.Tx, +1)
		}
	}
}

// All yields every entry, in no fixed order.
func (p *Pool[T]) All() iter.Seq[*Entry[T]] { return maps.Values(p.entries) }

// Waiting yields the entries that the preferred chain does not carry, oldest first.
func (p *Pool[T]) Waiting() iter.Seq[*Entry[T]] {
	return func(yield func(*Entry[T]) bool) {
		for element, left := p.order.Front(), p.waiting.txs; left > 0; element = element.Next() {
			if e := element.Value.(*Entry[T]); !e.carried {
				if left--; !yield(e) {
					return
				}
			}
		}
	}
}
