package lockstep

import (
	"slices"

	"github.com/becp/becp/traces"
)

// window is a ledger in memory that need not begin at genesis.
type window struct {
	first  uint64 // the height of blocks[0]
	blocks []*traces.Block
}

func windowOf(chain []*traces.Block) window {
	if len(chain) == 0 {
		return window{}
	}
	return window{chain[0].Height, slices.Clone(chain)}
}

// At implements traces.Ledger.
func (w *window) At(height uint64) *traces.Block {
	if height-w.first >= uint64(len(w.blocks)) {
		return nil
	}
	return w.blocks[height-w.first]
}

// record adds what a step confirmed.
func (w *window) record(confirmed []*traces.Block) {
	for _, b := range confirmed {
		for w.first+uint64(len(w.blocks)) <= b.Height {
			w.blocks = append(w.blocks, nil)
		}
		w.blocks[b.Height-w.first] = b
	}
}

// cutTo takes back the blocks that a backup does not have. Nil is no backup.
func (w *window) cutTo(backup *traces.State) {
	if backup != nil {
		w.blocks = w.blocks[:min(uint64(len(w.blocks)), backup.Tip.Height+1-w.first)]
	}
}
