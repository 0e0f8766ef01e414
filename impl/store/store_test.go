package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"runtime/debug"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"
	"pgregory.net/rapid"

	"github.com/becp/becp/impl/store"
)

func commit(s store.Store, writes ...store.Write) error {
	done := make(chan error, 1)
	s.Commit(writes, func(err error) { done <- err })
	return <-done
}

func create(t *testing.T) (*store.File, string) {
	path := filepath.Join(t.TempDir(), "store.db")
	file, err := store.Create(path)
	require.NoError(t, err)
	t.Cleanup(func() { file.Close() })
	return file, path
}

// The deterministic tests run on Memory, so they speak for File only if the two behave alike.
func TestFileBehavesLikeMemory(t *testing.T) {
	file, path := create(t)
	memory := store.NewMemory()
	table := rapid.SampledFrom([]store.Table{store.Meta, store.Headers, store.Bodies, store.Index, store.Accepted})
	key := rapid.SliceOfN(rapid.ByteRange(0, 2), 1, 2)
	write := rapid.Custom(func(t *rapid.T) store.Write {
		w := store.Write{Table: table.Draw(t, "table"), Key: key.Draw(t, "key")}
		if size := rapid.SampledFrom([]int{0, 1, 100, 10_000}).Draw(t, "size"); size > 0 {
			w.Value = bytes.Repeat([]byte{rapid.Byte().Draw(t, "byte")}, size)
		}
		return w
	})
	rapid.Check(t, func(t *rapid.T) {
		writes := rapid.SliceOf(write).Draw(t, "writes")
		require.NoError(t, commit(file, writes...))
		require.NoError(t, commit(memory, writes...))
		for _, w := range writes {
			want, _ := memory.Get(w.Table, w.Key)
			got, err := file.Get(w.Table, w.Key)
			require.NoError(t, err)
			require.Equal(t, want, got)
			wantKeys, _ := memory.Keys(w.Table, w.Key)
			gotKeys, err := file.Keys(w.Table, w.Key)
			require.NoError(t, err)
			require.Equal(t, wantKeys, gotKeys)
		}
		require.NoError(t, file.Close())
		var err error
		file, err = store.Open(path) // whatever bbolt writes passes the checks
		require.NoError(t, err)
	})
	require.NoError(t, file.Close())
}

// Trees of several levels that grow and shrink, since a sound store must never be refused.
// The index is searched by code of our own, which must find just what is there.
func TestChurnIsNoDamage(t *testing.T) {
	file, path := create(t)
	memory := store.NewMemory()
	requireSameIndex := func() {
		for i := -1; i < 3000; i += 3 {
			key := fmt.Appendf(nil, "%0200d", i)
			want, _ := memory.Get(store.Index, key)
			if got, err := file.Get(store.Index, key); err != nil || !reflect.DeepEqual(want, got) {
				t.Fatalf("key %d has %d bytes, not %d: %v", i, len(got), len(want), err)
			}
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 40 {
		var writes []store.Write
		from, deleting := random.IntN(1500), round%3 == 2
		for i := range random.IntN(1500) {
			w := store.Write{Table: store.Table(round % 5), Key: fmt.Appendf(nil, "%0200d", from+i)}
			if !deleting {
				w.Value = bytes.Repeat([]byte{byte(i)}, 1+random.IntN(100)+5000*(random.IntN(50)/49))
			}
			writes = append(writes, w)
		}
		for some := range slices.Chunk(writes, 400) {
			require.NoError(t, errors.Join(commit(file, some...), commit(memory, some...)))
			if some[0].Table == store.Index {
				requireSameIndex()
			}
		}
		require.NoError(t, file.Close())
		var err error
		file, err = store.Open(path)
		require.NoError(t, err)
	}
	require.NoError(t, file.Close())
}

func TestAFailedCommitAppliesNothing(t *testing.T) {
	file, _ := create(t)
	require.Error(t, commit(file, store.Write{Key: []byte("a"), Value: []byte("1")}, store.Write{Value: []byte("no key")}))
	value, err := file.Get(store.Meta, []byte("a"))
	require.NoError(t, err)
	assert.Nil(t, value)
}

// bbolt hands out mapped pages, which later commits use again.
func TestAValueOutlastsLaterCommits(t *testing.T) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	file, _ := create(t)
	key, filled := []byte("k"), func(b int) []byte { return bytes.Repeat([]byte{byte(b)}, 3000) }
	var kept [][]byte
	for i := range 8 {
		require.NoError(t, commit(file, store.Write{Key: key, Value: filled(i)}))
		value, err := file.Get(store.Meta, key)
		require.NoError(t, err)
		kept = append(kept, value)
	}
	for i, value := range slices.Backward(kept) {
		require.True(t, bytes.Equal(filled(i), value), "value %d has changed", i)
	}
}

func TestAStoreIsNeverMadeAnew(t *testing.T) {
	file, path := create(t)
	_, err := store.Open(path)
	assert.ErrorIs(t, err, store.ErrLocked)
	_, err = store.OpenReadOnly(path)
	assert.ErrorIs(t, err, store.ErrLocked)
	require.NoError(t, file.Close())

	_, err = store.Create(path)
	assert.ErrorIs(t, err, os.ErrExist)
	assert.FileExists(t, path)

	_, err = store.Open(path + ".gone")
	assert.ErrorIs(t, err, store.ErrMissing)
	assert.NoFileExists(t, path+".gone")
}

func TestOpenRefusesAndLeavesAlone(t *testing.T) {
	file, path := create(t)
	require.NoError(t, commit(file, store.Write{Table: store.Bodies, Key: []byte("k"), Value: make([]byte, 100_000)}))
	require.NoError(t, file.Close())
	whole, err := os.ReadFile(path)
	require.NoError(t, err)

	other, err := bolt.Open(path+".other", 0o600, nil)
	require.NoError(t, err)
	require.NoError(t, other.Close())
	foreign, err := os.ReadFile(path + ".other")
	require.NoError(t, err)

	for name, content := range map[string][]byte{
		"empty": {}, "text": []byte("hello"), "zeros": make([]byte, len(whole)), "another program's": foreign,
		"only its first pages": whole[:2*os.Getpagesize()], "cut short": whole[:50_000],
	} {
		path := filepath.Join(t.TempDir(), "store.db")
		require.NoError(t, os.WriteFile(path, content, 0o600))
		_, err := store.Open(path)
		assert.ErrorIs(t, err, store.ErrDamaged, name)
		assert.ErrorContains(t, err, path, name)
		after, _ := os.ReadFile(path)
		assert.True(t, bytes.Equal(content, after), name)
	}
}

func TestOpenWritesTheLastCommitAgain(t *testing.T) {
	file, path := create(t)
	require.NoError(t, commit(file, store.Write{Key: []byte("vote"), Value: []byte("cast")}))
	require.NoError(t, file.Close())
	commitsAfter := func(open func(string) (*store.File, error)) (commits int) {
		file, err := open(path)
		require.NoError(t, err)
		require.NoError(t, file.Close())
		db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true})
		require.NoError(t, err)
		defer db.Close()
		require.NoError(t, db.View(func(tx *bolt.Tx) error {
			commits = tx.ID()
			return nil
		}))
		return commits
	}
	before := commitsAfter(store.OpenReadOnly)
	require.Equal(t, before, commitsAfter(store.OpenReadOnly))
	require.Equal(t, before+1, commitsAfter(store.Open))
}

func TestADamagedMetaPageUndoesNoCommit(t *testing.T) {
	file, path := create(t)
	require.NoError(t, commit(file, store.Write{Key: []byte("vote"), Value: []byte("cast")}))
	require.NoError(t, file.Close())
	whole, err := os.ReadFile(path)
	require.NoError(t, err)
	for page := range 2 {
		for offset := 16; offset < 80; offset++ {
			damaged := bytes.Clone(whole)
			damaged[page*os.Getpagesize()+offset] ^= 1
			require.NoError(t, os.WriteFile(path, damaged, 0o600))
			for _, open := range []func(string) (*store.File, error){store.Open, store.OpenReadOnly} {
				_, err := open(path)
				require.ErrorIs(t, err, store.ErrDamaged, "page %d, byte %d", page, offset)
			}
			after, _ := os.ReadFile(path)
			require.True(t, bytes.Equal(damaged, after))
		}
	}
}
