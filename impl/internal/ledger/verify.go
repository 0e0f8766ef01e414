package ledger

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// Report describes a store, or the part of it before the damage.
type Report struct {
	Identity Identity
	Height   uint64
	Head     traces.Hash
	Txs      uint64
	Pending  int // blocks held and not confirmed
	Accepted int // transactions promised and not confirmed
}

// Verify reads a whole store, from genesis up, and stops at the first damage.
func Verify(ctx context.Context, s store.Store) (r Report, err error) {
	if r.Identity, err = readIdentity(s); err != nil {
		return r, err
	}
	heights, err := readMeta[heightsRecord](s, heightsKey)
	if err != nil {
		return r, err
	}
	r.Head = core.Genesis().Hash
	v := verifier{store: s, chained: r.Identity.Rules.Claimed(traces.LedgerChain), unindexed: map[tx.ID]Place{}}
	if v.index, err = openIndex(s, heights.Indexed, 0); err != nil {
		return r, err
	}
	v.membership = newMembership(r.Identity.Members)
	if err := v.blocks(ctx, &r, heights.Ledger, verifiedTogether); err != nil {
		return r, err
	}
	if err := cmp.Or(v.index.runs.check(), checkMembership(s, r.Identity.Members, &v.membership)); err != nil {
		return r, err
	}
	return r, r.verifyPending(s)
}

type verifier struct {
	store      store.Store
	index      index
	chained    bool // the rules promise a linked chain, and so each transaction once
	unindexed  map[tx.ID]Place
	unchecked  []placed // in the chain, and not yet searched for
	membership membership
}

// verifiedTogether transactions are searched for in the order of their ids, so that neighbours share a read.
const verifiedTogether = 1 << 19

// blocks moves a report up to the given height, or to the block before the first damage.
func (v *verifier) blocks(ctx context.Context, r *Report, top uint64, together int) error {
	for r.Height < top {
		next, err := v.stretch(ctx, *r, top, together)
		if errors.Is(err, store.ErrDamaged) && together > 1 {
			// Block by block, the first damage shows first.
			maps.DeleteFunc(v.unindexed, func(_ tx.ID, p Place) bool { return p.Height > r.Height })
			return cmp.Or(v.blocks(ctx, r, top, 1), err)
		} else if err != nil {
			return err
		}
		*r = next
	}
	return nil
}

func (v *verifier) stretch(ctx context.Context, r Report, top uint64, together int) (Report, error) {
	for v.unchecked = v.unchecked[:0]; r.Height < top && len(v.unchecked) < together; {
		if err := ctx.Err(); err != nil {
			return r, err
		}
		b, txs, err := v.block(r.Height+1, r.Head)
		if err != nil {
			return r, err
		}
		r.Height, r.Head, r.Txs = b.Height, b.Hash, r.Txs+txs
	}
	if together > 1 {
		sortByID(v.unchecked, make([]placed, len(v.unchecked)), 0)
	}
	for _, p := range v.unchecked {
		if err := v.tx(p.id, p.place.unpack()); err != nil {
			return r, err
		}
	}
	return r, nil
}

func (v *verifier) block(height uint64, parent traces.Hash) (b *traces.Block, txs uint64, err error) {
	b, body, err := ReadBlock(v.store, height)
	if err != nil {
		return nil, 0, err
	}
	if v.chained && b.Parent != parent {
		return nil, 0, damaged(height, "its parent is not block %d", height-1)
	}
	if b.Change.Kind != traces.NoChange {
		v.membership.follow(b, body)
	}
	for i, t := range body.All() {
		v.unchecked = append(v.unchecked, placed{t.ID, pack(Place{height, i})})
		if !t.ID.IsBarrier() {
			txs++
		}
	}
	return b, txs, nil
}

func (v *verifier) tx(id tx.ID, here Place) error {
	known, err := v.index.find(id, 0)
	if err != nil {
		return blame(here.Height, err)
	}
	if known.Height == 0 && here.Height > v.index.indexed {
		if known = v.unindexed[id]; known.Height == 0 {
			known, v.unindexed[id] = here, here
		}
	}
	switch {
	case known.Height == 0:
		return damaged(here.Height, "its transaction %d is missing from the index", here.Index)
	case known != here && v.chained:
		return damaged(here.Height, "its transaction %d is also recorded as transaction %d of block %d", here.Index, known.Index, known.Height)
	}
	return nil
}

// verifyPending checks what a start would read, and every body above the chain.
func (r *Report) verifyPending(s store.Store) error {
	l, recovered, err := Open(s, r.Identity, Options{})
	if err != nil {
		return err
	}
	var state traces.State
	recovered.Core.Durable(&state)
	for b := range HeldBlocks(&state) {
		if b.Height > r.Height {
			r.Pending++
		}
	}
	for _, height := range slices.Sorted(maps.Keys(l.pending)) {
		for _, payload := range l.pending[height] {
			l.Body(wire.BodyRef{Height: height, Payload: payload})
		}
	}
	r.Accepted = len(recovered.Accepted)
	_, err = ReadNotes(s)
	return cmp.Or(l.Err(), err)
}
