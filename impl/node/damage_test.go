package node_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/impl/internal/doubt"
	"github.com/becp/becp/impl/internal/ledger"
	"github.com/becp/becp/impl/internal/tx"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/impl/wire"
	"github.com/becp/becp/traces"
)

var flips = flag.Int("flips", 300, "how many bits TestAFlippedBitIsHarmlessOrRefused flips")

func records(t *testing.T, s store.Store) map[string]string {
	all := map[string]string{}
	for _, table := range []store.Table{store.Meta, store.Headers, store.Bodies, store.Index, store.Accepted} {
		keys, err := s.Keys(table, nil)
		require.NoError(t, err)
		for _, key := range keys {
			value, err := s.Get(table, key)
			require.NoError(t, err)
			if string(key) != doubt.Key {
				all[fmt.Sprintf("%d %x", table, key)] = string(value)
			}
		}
	}
	return all
}

// variedStore has branch pages, bodies that are inline and of several pages, an index, promises and free pages.
func variedStore(t *testing.T) (path string, blocks uint64, all map[string]string) {
	file, path := newFile(t, identity(1))
	r := newRig(t, node.Config{Identity: identity(1), Store: file, Seed: 1, Limits: node.Limits{IndexTxs: 50}})
	for i := range 60 {
		for j := range 3 {
			r.submit(fmt.Sprint(i, j), strings.Repeat("x", j+3000*(i%20/19)))
		}
		r.cycle()
	}
	require.NoError(t, r.submit("promised", "later").Accept(poll))
	require.NoError(t, r.Close())
	all = records(t, file)
	require.NoError(t, file.Close())
	return path, r.Status().Height, all
}

func TestAFlippedBitIsHarmlessOrRefused(t *testing.T) {
	path, blocks, want := variedStore(t)
	sound, err := os.ReadFile(path)
	require.NoError(t, err)
	random, page := rand.New(rand.NewPCG(14, 4)), os.Getpagesize()
	var heads []int // the pages that start with their own number, unlike the journal and the rest of a long value
	for at := 0; at < len(sound); at += page {
		if binary.NativeEndian.Uint64(sound[at:]) == uint64(at/page) {
			heads = append(heads, at)
		}
	}
	outcomes := map[string]int{}
	for range *flips {
		// The start of a page has the numbers that bbolt follows, so most flips go there.
		at := heads[random.IntN(len(heads))] + random.IntN([]int{16, 64, 512, page}[random.IntN(4)])
		if random.IntN(10) == 0 {
			at = random.IntN(len(sound))
		}
		damaged, bit := bytes.Clone(sound), random.IntN(8)
		damaged[at] ^= 1 << bit
		overwrite(t, path, damaged)
		flip := fmt.Sprintf("bit %d of byte %d of page %d", bit, at%page, at/page)

		_, verdict := node.VerifyStore(t.Context(), path)
		if verdict != nil {
			require.ErrorAs(t, verdict, new(*node.DamageError), flip)
		}
		file, err := store.Open(path)
		switch {
		case err != nil:
			outcomes["refused at the start"]++
			require.ErrorIs(t, err, store.ErrDamaged, flip)
			require.Error(t, verdict, flip)
			after, _ := os.ReadFile(path)
			require.True(t, bytes.Equal(damaged, after), flip)
			continue
		case verdict != nil: // A start reads no bodies, so this must be one, which no read may return.
			outcomes["refused when read"]++
			_, _, err = ledger.ReadBlock(file, damageHeight(verdict))
			require.ErrorIs(t, err, store.ErrDamaged, flip)
			require.LessOrEqual(t, damageHeight(verdict), blocks)
		default:
			outcomes["harmless"]++
			requireIntactAfterWriting(t, file, want, flip)
		}
		require.NoError(t, file.Close())
	}
	t.Log(outcomes)
	require.Len(t, outcomes, 3)
}

// overwrite writes only the pages that differ, which leaves the next sync little to do.
func overwrite(t *testing.T, path string, want []byte) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	require.NoError(t, err)
	defer file.Close()
	require.NoError(t, file.Truncate(int64(len(want))))
	have, err := os.ReadFile(path)
	require.NoError(t, err)
	for at, page := 0, os.Getpagesize(); at < len(want); at += page {
		if !bytes.Equal(have[at:at+page], want[at:at+page]) {
			_, err := file.WriteAt(want[at:at+page], int64(at))
			require.NoError(t, err)
		}
	}
}

func damageHeight(err error) uint64 {
	damage, _ := errors.AsType[*node.DamageError](err)
	return damage.Height
}

// requireIntactAfterWriting first uses up the free pages, in case one of them was not free.
func requireIntactAfterWriting(t *testing.T, file *store.File, want map[string]string, flip string) {
	for _, value := range [][]byte{make([]byte, 3000), nil} {
		var writes []store.Write
		for key := range byte(24) {
			writes = append(writes, store.Write{Table: store.Bodies, Key: []byte{key}, Value: value})
		}
		done := make(chan error)
		file.Commit(writes, func(err error) { done <- err })
		require.NoError(t, <-done, flip)
	}
	require.True(t, maps.Equal(want, records(t, file)), flip)
}

// A kept slot comes back with its parent, and a restart needs its body too.
func TestPruningSparesTheBodiesOfKeptSlots(t *testing.T) {
	cfg := node.Config{Identity: identity(5)}
	r := newRig(t, cfg)
	block := func(parent *traces.Block, time uint64) (traces.Slot, []byte) {
		body := tx.NewBody([]tx.Tx{{ID: tx.KeyedID(fmt.Sprint(time))}})
		return traces.Slot{Block: core.NewBlock(parent.Height+1, 1, time, parent.Hash, body.Hash), Round: 1, Voters: traces.Voters{1 << 1}}, body.Bytes
	}
	push := func(bodies [][]byte, slots ...traces.Slot) {
		r.request(1, &wire.Gossip{Message: &traces.Message{From: 1, Slots: slots}})
		for _, fetch := range r.fetches() {
			fetch.done(encode(t, &wire.Bodies{Bodies: bodies}), nil)
		}
		require.Equal(t, slots[len(slots)-1].Block.Hash, r.Status().Pref.Hash)
		r.cycle()
	}
	parent, parentBody := block(core.Genesis(), 1000)
	kept, keptBody := block(parent.Block, 1001)
	push([][]byte{parentBody, keptBody}, parent, kept)
	const rivals = 100
	for time := range uint64(rivals) { // Each is earlier than the last, and so wins.
		rival, body := block(core.Genesis(), 999-time)
		push([][]byte{body}, rival)
	}
	require.NoError(t, r.Close())

	bodies, err := r.Keys(store.Bodies, nil)
	require.NoError(t, err)
	require.Less(t, len(bodies), rivals, "the losers are pruned")
	report, err := node.Verify(t.Context(), r.Store)
	require.NoError(t, err)
	require.Equal(t, 2, report.Pending)
}

// BenchmarkOpenStore is the check of every page with which a start begins.
func BenchmarkOpenStore(b *testing.B) {
	const blocks, txs = 2000, 1000
	file, path := newFile(b, identity(1))
	r, data := newRig(b, node.Config{Identity: identity(1), Store: file}), string(make([]byte, 128))
	for range blocks {
		for range txs {
			r.submit("", data)
		}
		r.cycle()
	}
	require.NoError(b, errors.Join(r.Close(), file.Close()))
	for b.Loop() {
		file, err := store.Open(path)
		require.NoError(b, err)
		require.NoError(b, file.Close())
	}
}
