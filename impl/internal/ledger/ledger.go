// Package ledger is all that a node keeps on disk: the confirmed chain, bodies,
// the transaction index, accepted transactions and the durable state of the
// rules. Changes are staged, visible at once, and written in batches.
package ledger

import (
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

// recentHeaders are kept in memory, for peers that are a little behind.
const recentHeaders = 4 * traces.MaxCatchUp

// Options bound a Ledger's memory.
type Options struct {
	CacheBytes int // of bodies
	IndexTxs   int // gathered before they are written to the index
}

// Ledger is not safe for concurrent use. Once a read has failed, Err reports it
// and other results are not to be trusted.
type Ledger struct {
	store store.Store
	err   error

	head    *traces.Block            // the end of the chain, which has no gaps
	ahead   map[uint64]*traces.Block // confirmed above a gap, as only unsafe rules allow
	highest *traces.Block            // the block last confirmed at the greatest height
	headers map[uint64]*traces.Block // the newest, and all that are not yet written
	oldest  uint64                   // no lower height is in headers

	pending map[uint64][]traces.Hash // the bodies kept for each height above head
	cache   bodyCache
	index   index

	membership membership
	joined     bool        // the node is not a founder
	marker     traces.Hash // as last staged
	version    string      // as last staged

	staged, writing batch
	written         heightsRecord
}

type batch struct {
	writes    []store.Write
	bodies    map[wire.BodyRef]*tx.Body
	bodyBytes int
	heights   heightsRecord // once it is written
}

// Recovered is what a node starts from.
type Recovered struct {
	Core      *core.Core
	Restarted bool // the node has run before
	Accepted  []tx.Tx
}

// Open checks that a store is the member's, and reads the end of it.
func Open(s store.Store, id Identity, opts Options) (*Ledger, Recovered, error) {
	stored, err := readIdentity(s)
	if err != nil {
		return nil, Recovered{}, err
	}
	if err := id.owns(&stored); err != nil {
		return nil, Recovered{}, err
	}
	l := &Ledger{
		store: s, head: core.Genesis(), highest: core.Genesis(),
		ahead: map[uint64]*traces.Block{}, headers: map[uint64]*traces.Block{}, pending: map[uint64][]traces.Hash{},
		cache: bodyCache{limit: opts.CacheBytes, bodies: map[traces.Hash]*tx.Body{}},
	}
	if err := l.readChain(opts.IndexTxs); err != nil {
		return nil, Recovered{}, err
	}
	if err := l.openMembership(&id); err != nil {
		return nil, Recovered{}, err
	}
	var r Recovered
	if r.Core, r.Restarted, err = l.restore(&id); err != nil {
		return nil, Recovered{}, err
	}
	r.Accepted, err = readAccepted(s)
	return l, r, err
}

// readChain reads the blocks that the index does not cover yet, the head, and the names of pending bodies.
func (l *Ledger) readChain(indexTxs int) (err error) {
	if l.written, err = readMeta[heightsRecord](l.store, heightsKey); err != nil {
		return err
	}
	if l.index, err = openIndex(l.store, l.written.Indexed, indexTxs); err != nil {
		return err
	}
	l.oldest = l.written.Ledger
	for height := max(1, min(l.index.indexed+1, l.written.Ledger)); height <= l.written.Ledger; height++ {
		b, body, err := ReadBlock(l.store, height)
		if err != nil {
			return err
		}
		if l.head = b; height > l.index.indexed {
			l.index.add(height, body)
		}
	}
	keys, err := l.store.Keys(store.Bodies, heightKey(l.head.Height+1))
	if err != nil {
		return err
	}
	for _, key := range keys {
		ref, err := parseBodyKey(key)
		if err != nil {
			return err
		}
		l.pending[ref.Height] = append(l.pending[ref.Height], ref.Payload)
	}
	return nil
}

func (l *Ledger) restore(id *Identity) (c *core.Core, restarted bool, err error) {
	record, err := readMeta[*stateRecord](l.store, stateKey)
	if err != nil {
		return nil, false, err
	}
	if record == nil {
		c, err = core.New(id.CoreConfig(l))
		return c, false, err
	}
	state, highest, err := record.state()
	if err != nil {
		return nil, false, err
	}
	if err := l.readVoters(state); err != nil {
		return nil, false, err
	}
	l.highest = highest
	for _, e := range state.Entries {
		if e.Phase == traces.Confirmed && e.Block.Height > l.head.Height {
			l.ahead[e.Block.Height] = e.Block
		}
	}
	for b := range HeldBlocks(state) {
		if l.Lacks(b) {
			return nil, false, damaged(0, "the body of pending %v is missing", b)
		}
	}
	if c, err = core.Restore(id.CoreConfig(l), *state); err != nil && l.err == nil {
		l.err = &DamageError{Cause: err}
	}
	return c, true, l.err
}

// Err returns the first failure to read the store.
func (l *Ledger) Err() error { return l.err }

func (l *Ledger) fail(err error) {
	if l.err == nil {
		l.err = err
	}
}

// Head returns the end of the chain, written or not.
func (l *Ledger) Head() *traces.Block { return l.head }

// Highest returns the block last confirmed at the greatest height. Under rules
// that confirm in order it is Head.
func (l *Ledger) Highest() *traces.Block { return l.highest }

// At implements traces.Ledger.
func (l *Ledger) At(height uint64) *traces.Block {
	switch {
	case height == 0 || height > l.head.Height:
		return l.ahead[height]
	case l.headers[height] != nil:
		return l.headers[height]
	}
	b, err := readHeader(l.store, height)
	l.fail(err)
	return b
}

// Apply follows the effects of a step, and calls appended for each block that joins the chain.
func (l *Ledger) Apply(effects []traces.Effect, appended func(*traces.Block, *tx.Body)) {
	for _, e := range effects {
		switch b := e.Block; e.Kind {
		case traces.Discarded:
			delete(l.ahead, b.Height)
		case traces.Decided, traces.CaughtUp:
			l.ahead[b.Height] = b
			if b.Height >= l.highest.Height {
				l.highest = b
			}
			l.extend(appended)
		}
	}
}

func (l *Ledger) extend(appended func(*traces.Block, *tx.Body)) {
	for b := l.ahead[l.head.Height+1]; b != nil; b = l.ahead[b.Height+1] {
		body := l.BodyOf(b)
		if body == nil {
			return
		}
		delete(l.ahead, b.Height)
		l.head, l.headers[b.Height] = b, b
		l.stage(store.Headers, heightKey(b.Height), encodeHeader(b))
		l.dropRivals(b)
		l.followChange(b, body)
		l.index.add(b.Height, body)
		appended(b, body)
	}
}

// Find returns where a transaction is in the chain, or the zero Place. The
// caller knows that it is not at or below the height absentTo, which may spare a read.
func (l *Ledger) Find(id tx.ID, absentTo uint64) Place {
	place, err := l.index.find(id, absentTo)
	l.fail(err)
	return place
}

// TxAt returns the data of a transaction that Find has found.
func (l *Ledger) TxAt(id tx.ID, place Place) []byte {
	if b := l.At(place.Height); b != nil {
		if body := l.BodyOf(b); body != nil {
			for i, t := range body.All() {
				if i == place.Index && t.ID == id {
					return t.Data
				}
			}
		}
	}
	l.fail(damaged(place.Height, "it does not have transaction %v where the index says", id))
	return nil
}

// SaveState stages the durable state of the rules.
func (l *Ledger) SaveState(durable *traces.State) {
	l.staged.writes = append(l.staged.writes, metaWrite(stateKey, recordOf(durable, l.highest)))
	l.saveVoters(durable)
}

// SaveAccepted stages a transaction for the pool to recover after a restart.
func (l *Ledger) SaveAccepted(t tx.Tx) { l.stage(store.Accepted, t.ID[:], seal(t.ID[:], t.Data)) }

// ForgetAccepted undoes SaveAccepted.
func (l *Ledger) ForgetAccepted(id tx.ID) { l.stage(store.Accepted, id[:], nil) }

func (l *Ledger) stage(table store.Table, key, value []byte) {
	l.staged.writes = append(l.staged.writes, store.Write{Table: table, Key: key, Value: value})
}

// Batch returns the staged writes for one commit. Written must follow before the next Batch.
func (l *Ledger) Batch() []store.Write {
	l.writing, l.staged = l.staged, batch{}
	w := &l.writing
	w.heights = heightsRecord{Ledger: l.head.Height, Indexed: l.index.singlesTo}
	var err error
	w.writes, err = l.index.drain(w.writes, l.head.Height)
	l.fail(err)
	if w.heights != l.written {
		w.writes = append(w.writes, metaWrite(heightsKey, w.heights))
	}
	return w.writes
}

// Written says that the last Batch is on disk.
func (l *Ledger) Written() {
	l.written, l.writing = l.writing.heights, batch{}
	l.index.written()
	for ; l.oldest+recentHeaders < l.written.Ledger; l.oldest++ {
		delete(l.headers, l.oldest)
	}
}
