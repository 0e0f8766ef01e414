package pool

import (
	"slices"
	"testing"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/becp/becp/impl/internal/tx"
)

func TestPoolAgainstLists(t *testing.T) {
	const maxTxs, maxBytes = 3, 10
	type plain struct {
		id     tx.ID
		source Source
		size   int
	}
	anyID := rapid.Map(rapid.ByteRange(0, 7), func(b byte) tx.ID { return tx.ID{b} })
	rapid.Check(t, func(t *rapid.T) {
		p := New[struct{}](maxTxs, maxBytes)
		var held []plain
		var chain [][]tx.ID
		t.Repeat(map[string]func(*rapid.T){
			"add": func(t *rapid.T) {
				e := plain{anyID.Draw(t, "id"), Source(rapid.IntRange(0, 1).Draw(t, "source")), rapid.IntRange(0, 6).Draw(t, "size")}
				txs, bytes := 1, e.size
				for _, other := range held {
					if other.source == e.source {
						txs, bytes = txs+1, bytes+other.size
					}
				}
				room := txs <= maxTxs && bytes <= maxBytes
				require.Equal(t, room, p.HasRoom(e.source, e.size))
				if room && p.Get(e.id) == nil {
					p.Add(tx.Tx{ID: e.id, Data: make([]byte, e.size)}, e.source)
					held = append(held, e)
				}
			},
			"remove": func(t *rapid.T) {
				id, before := anyID.Draw(t, "id"), len(held)
				held = slices.DeleteFunc(held, func(e plain) bool { return e.id == id })
				require.Equal(t, len(held) < before, p.Remove(id) != nil)
			},
			"carry": func(t *rapid.T) {
				ids := rapid.SliceOfN(anyID, 1, 2).Draw(t, "ids")
				p.Carry(ids)
				chain = append(chain, ids)
			},
			"uncarry": func(*rapid.T) {
				if len(chain) > 0 {
					p.Uncarry(chain[0])
					chain = chain[1:]
				}
			},
			"": func(t *rapid.T) {
				var want, got []tx.ID
				for _, e := range held {
					if !slices.Contains(slices.Concat(chain...), e.id) {
						want = append(want, e.id)
					}
				}
				for e := range p.Waiting() {
					got = append(got, e.ID)
				}
				require.Equal(t, want, got)
				txs, _ := p.Size()
				require.Len(t, held, txs)
			},
		})
	})
}
