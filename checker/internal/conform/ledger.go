package conform

import (
	"encoding/binary"
	"slices"

	"github.com/becp/becp/checker/internal/spill"
	"github.com/becp/becp/model"
	"github.com/becp/becp/traces"
)

// ledger is one node's traces.Ledger. Only blocks up to the tip are final, so only those can leave memory.
type ledger struct {
	final *spill.Table
	tip   uint64
	above map[uint64]*traces.Block // settled, and above the tip
	head  *traces.Block            // the highest that is settled
	held  []*traces.Block          // confirmed by held steps
}

// A stored block is its proposer, time, parent, payload and hash.
const blockBytes = 4 + 8 + 3*len(traces.Hash{})

func newLedger(store *spill.Store) ledger {
	return ledger{final: store.NewTable(blockBytes), above: map[uint64]*traces.Block{}, head: model.Node{}.Init().Tip}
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
		l.tip++
		b := l.above[l.tip]
		delete(l.above, l.tip)
		record := binary.LittleEndian.AppendUint32(make([]byte, 0, blockBytes), uint32(b.Proposer))
		record = binary.LittleEndian.AppendUint64(record, b.Time)
		l.final.Append(l.tip, append(append(append(record, b.Parent[:]...), b.Payload[:]...), b.Hash[:]...))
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
		return l.above[height]
	}
	record := l.final.Find(height)
	if record == nil {
		return nil
	}
	return &traces.Block{
		Height: height, Proposer: traces.NodeID(binary.LittleEndian.Uint32(record)), Time: binary.LittleEndian.Uint64(record[4:]),
		Parent: traces.Hash(record[12:]), Payload: traces.Hash(record[44:]), Hash: traces.Hash(record[76:]),
	}
}
