package ledger

import (
	"cmp"
	"iter"
	"maps"
	"slices"

	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// HeldBlocks yields the block of every entry and slot, kept ones included.
func HeldBlocks(s *traces.State) iter.Seq[*traces.Block] {
	return func(yield func(*traces.Block) bool) {
		for i := range s.Entries {
			if !yield(s.Entries[i].Block) {
				return
			}
		}
		for i := range s.Slots {
			if !yield(s.Slots[i].Block) {
				return
			}
		}
	}
}

// Lacks reports whether a block is above the chain and its body is not kept.
func (l *Ledger) Lacks(b *traces.Block) bool { return l.lacks(RefOf(b)) }

func (l *Ledger) lacks(ref wire.BodyRef) bool {
	return ref.Height > l.head.Height && !slices.Contains(l.pending[ref.Height], ref.Payload)
}

// Keep stages the body of a block at the given height, if it is lacking. A body
// is written once: confirming its block adds only the header.
func (l *Ledger) Keep(height uint64, body *tx.Body) {
	ref := wire.BodyRef{Height: height, Payload: body.Hash}
	if !l.lacks(ref) {
		return
	}
	l.pending[height] = append(l.pending[height], body.Hash)
	if l.staged.bodies == nil {
		l.staged.bodies = map[wire.BodyRef]*tx.Body{}
	}
	l.staged.bodies[ref] = body
	l.staged.bodyBytes += len(body.Bytes)
	l.stage(store.Bodies, bodyKey(ref), body.Bytes)
	l.cache.add(body)
}

// KeepIfCached is Keep for a body that is still in memory, as when a lost block
// is proposed again at another height.
func (l *Ledger) KeepIfCached(b *traces.Block) {
	if body := l.cache.bodies[b.Payload]; body != nil {
		l.Keep(b.Height, body)
	}
}

// Cache holds a body in memory for a while, for KeepIfCached.
func (l *Ledger) Cache(body *tx.Body) { l.cache.add(body) }

// Cached returns a body if that takes no read of the store, or else nil.
func (l *Ledger) Cached(ref wire.BodyRef) *tx.Body {
	return cmp.Or(l.cache.bodies[ref.Payload], l.staged.bodies[ref], l.writing.bodies[ref])
}

// StagedBytes returns the size of the bodies that wait for a batch.
func (l *Ledger) StagedBytes() int { return l.staged.bodyBytes }

// Body returns a body, or nil if the node does not have it.
func (l *Ledger) Body(ref wire.BodyRef) *tx.Body {
	if body := l.Cached(ref); body != nil {
		return body
	}
	body, err := readBody(l.store, ref)
	l.fail(err)
	return body
}

// BodyOf returns the body of a block that the node holds. Without one the ledger has failed.
func (l *Ledger) BodyOf(b *traces.Block) *tx.Body {
	var body *tx.Body
	if !l.Lacks(b) {
		body = l.Body(RefOf(b))
	}
	if body == nil {
		l.fail(errNoBody(b.Height))
	}
	return body
}

// dropRivals deletes the other bodies at the height of a block that joined the chain.
func (l *Ledger) dropRivals(b *traces.Block) {
	for _, payload := range l.pending[b.Height] {
		if payload != b.Payload {
			l.stage(store.Bodies, bodyKey(wire.BodyRef{Height: b.Height, Payload: payload}), nil)
		}
	}
	delete(l.pending, b.Height)
}

// PendingBodies returns how many bodies are kept above the chain.
func (l *Ledger) PendingBodies() (count int) {
	for _, payloads := range l.pending {
		count += len(payloads)
	}
	return count
}

// Prune deletes every body above the chain but the needed ones.
func (l *Ledger) Prune(needed map[wire.BodyRef]bool) {
	for _, height := range slices.Sorted(maps.Keys(l.pending)) {
		l.pending[height] = slices.DeleteFunc(l.pending[height], func(payload traces.Hash) bool {
			ref := wire.BodyRef{Height: height, Payload: payload}
			if !needed[ref] {
				l.stage(store.Bodies, bodyKey(ref), nil)
			}
			return !needed[ref]
		})
		if len(l.pending[height]) == 0 {
			delete(l.pending, height)
		}
	}
}

// bodyCache holds the bodies that were kept last, discarded ones too.
type bodyCache struct {
	bodies       map[traces.Hash]*tx.Body
	order        []*tx.Body
	bytes, limit int
}

// cacheOverhead is about what a cached body costs beyond its bytes.
const cacheOverhead = 256

func (c *bodyCache) add(body *tx.Body) {
	if c.bodies[body.Hash] != nil {
		return
	}
	c.bodies[body.Hash], c.order = body, append(c.order, body)
	for c.bytes += len(body.Bytes) + cacheOverhead; c.bytes > c.limit; {
		oldest := c.order[0]
		c.order[0], c.order = nil, c.order[1:]
		c.bytes -= len(oldest.Bytes) + cacheOverhead
		delete(c.bodies, oldest.Hash)
	}
}
