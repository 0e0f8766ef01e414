package conform

import (
	"encoding/binary"
	"slices"

	"github.com/becp/becp/checker/internal/conform/internal/spill"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// ledger is one node's traces.Ledger. Only blocks up to the tip are final, so only those can leave memory.
type ledger struct {
	store *spill.Store
	final *spill.Table
	tip   uint64
	above map[uint64]*traces.Block // settled, and above the tip
	head  *traces.Block            // the highest that is settled
	held  []*traces.Block          // confirmed by held steps
	// gaps says that some blocks up to the tip were confirmed in steps that the trace lacks.
	// Where the model asks for one, it is taken from shown: the message that the node is recorded to have sent.
	gaps  bool
	shown *traces.Message
}

// A stored block is its proposer, time, parent, payload, hash and change.
const blockBytes = 4 + 8 + 3*len(traces.Hash{}) + 1 + 4

func newLedger(store *spill.Store) ledger {
	return ledger{store: store, final: store.NewTable(blockBytes), above: map[uint64]*traces.Block{}, head: model.Node{}.Init().Tip}
}

func (l *ledger) hold(confirmed []*traces.Block) { l.held = append(l.held, confirmed...) }

func (l *ledger) dropHeld() { l.held = nil }

// settle takes the blocks of the oldest held step, and the height of the tip after it.
func (l *ledger) settle(confirmed []*traces.Block, tip uint64) {
	l.held = l.held[len(confirmed):]
	for _, b := range confirmed {
		if l.above[b.Height] = b; b.Height >= l.head.Height {
			l.head = b
		}
	}
	for l.tip < tip && l.above[l.tip+1] != nil {
		l.finalise(l.above[l.tip+1])
	}
}

func (l *ledger) finalise(b *traces.Block) {
	l.tip = b.Height
	delete(l.above, l.tip)
	record := binary.LittleEndian.AppendUint32(make([]byte, 0, blockBytes), uint32(b.Proposer))
	record = binary.LittleEndian.AppendUint64(record, b.Time)
	record = append(append(append(record, b.Parent[:]...), b.Payload[:]...), b.Hash[:]...)
	l.final.Append(l.tip, binary.LittleEndian.AppendUint32(append(record, byte(b.Change.Kind)), uint32(b.Change.Node)))
}

// cutTo takes back the blocks above a backup's tip. A table only grows, so the others move to a new one.
func (l *ledger) cutTo(tip *traces.Block) {
	old := l.final
	l.final = l.store.NewTable(blockBytes)
	old.Each(func(height uint64, record []byte) {
		if height < tip.Height {
			l.final.Append(height, record)
		}
	})
	if l.tip, l.head = 0, tip; tip.Height > 0 {
		l.finalise(tip)
	}
}

// skipTo takes what a restart shows of the ledger, after steps that the trace lacks.
func (l *ledger) skipTo(s *traces.State, head *traces.Block) {
	if l.head, l.gaps = head, true; s.Tip.Height > l.tip {
		l.finalise(s.Tip)
	}
	clear(l.above)
	for _, e := range s.Entries {
		if e.Phase == traces.Confirmed {
			l.above[e.Block.Height] = e.Block
		}
	}
}

// At implements traces.Ledger.
func (l *ledger) At(height uint64) *traces.Block {
	if height > l.tip {
		for _, b := range slices.Backward(l.held) {
			if b.Height == height {
				return b
			}
		}
	}
	if b := l.settledAt(height); b != nil || !l.gaps || height == 0 || height > l.tip {
		return b
	}
	if l.shown != nil {
		if i := slices.IndexFunc(l.shown.Confirmed, func(b *traces.Block) bool { return b.Height == height }); i >= 0 {
			return l.shown.Confirmed[i]
		}
	}
	return &traces.Block{Height: height} // the message should have had it, and will differ
}

// settledAt returns the block that the trace shows to be on disk at a height, or nil.
func (l *ledger) settledAt(height uint64) *traces.Block {
	if height > l.tip {
		return l.above[height]
	}
	record := l.final.Find(height)
	if record == nil {
		return nil
	}
	return &traces.Block{
		Height: height, Proposer: traces.NodeID(binary.LittleEndian.Uint32(record)), Time: binary.LittleEndian.Uint64(record[4:]),
		Parent: traces.Hash(record[12:]), Payload: traces.Hash(record[44:]), Hash: traces.Hash(record[76:]),
		Change: traces.Change{Kind: traces.ChangeKind(record[108]), Node: traces.NodeID(binary.LittleEndian.Uint32(record[109:]))},
	}
}
