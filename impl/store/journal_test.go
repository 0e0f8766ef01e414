package store

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/becp/becp/impl/internal/doubt"
	"github.com/becp/becp/impl/internal/fsync"
	"github.com/becp/becp/impl/store/internal/journal"
)

// busy returns a store whose next small commit goes to an empty journal.
func busy(t *testing.T) *File {
	f, err := Create(filepath.Join(t.TempDir(), "store.db"))
	require.NoError(t, err)
	t.Cleanup(func() { f.Close() })
	f.written = journalAfter
	require.NoError(t, f.commit([]Write{{Meta, versionKey, []byte("1")}}))
	return f
}

// kill ends a store as the death of its process would.
func (f *File) kill(t *testing.T) {
	f.writing.Lock() // a fold may still be under way
	f.failed = true
	f.writing.Unlock()
	require.NoError(t, f.Close())
}

func vote(t *testing.T, f *File, n int) {
	require.NoError(t, f.commit([]Write{{Meta, []byte("vote"), fmt.Append(nil, n)}}))
}

func get(t *testing.T, f *File, key string) string {
	value, err := f.Get(Meta, []byte(key))
	require.NoError(t, err)
	return string(value)
}

// releasedVersion is the version as a program that knows no journal reads it.
func releasedVersion(t *testing.T, path string) (version string) {
	db, err := bolt.Open(path, 0, &bolt.Options{ReadOnly: true})
	require.NoError(t, err)
	defer db.Close()
	require.NoError(t, db.View(func(tx *bolt.Tx) error {
		version = string(tx.Bucket([]byte("meta")).Get(versionKey))
		return nil
	}))
	return version
}

func TestAJournaledStoreIsAMemoryStoreThroughKills(t *testing.T) {
	f, want, random := busy(t), NewMemory(), rand.New(rand.NewPCG(1, 2))
	want.Commit([]Write{{Meta, versionKey, []byte("1")}}, func(error) {})
	same := func(f *File) {
		for table := range tables {
			from := []byte{byte('0' + random.IntN(3))}
			keys, err := f.Keys(table, from)
			require.NoError(t, err)
			wantKeys, _ := want.Keys(table, from)
			require.Equal(t, fmt.Sprint(wantKeys), fmt.Sprint(keys))
			for _, key := range append(keys, []byte("0"), []byte("1")) {
				value, err := f.Get(table, key)
				wantValue, _ := want.Get(table, key)
				require.NoError(t, err)
				require.True(t, bytes.Equal(wantValue, value) && (value == nil) == (wantValue == nil), "key %s of table %d", key, table)
			}
		}
	}
	journaled := 0
	for i := range 200 {
		var writes []Write
		for range 1 + random.IntN(3) {
			size := []int{-1, -1, 1, 100, journal.Page, journal.Page, maxRecord / 3, maxRecord / 2}[random.IntN(8)]
			w := Write{Table(random.IntN(int(tables))), fmt.Append(nil, random.IntN(6)), nil}
			if size > 0 {
				w.Value = bytes.Repeat([]byte{byte(i)}, size)
			}
			writes = append(writes, w)
		}
		before := f.tx.Load()
		require.NoError(t, f.commit(writes))
		want.Commit(writes, func(error) {})
		if same(f); f.tx.Load() == before {
			journaled++
		}
		if i%67 == 66 {
			f.kill(t)
			reader, err := OpenReadOnly(f.path)
			require.NoError(t, err)
			same(reader)
			require.NoError(t, reader.Close())
			f, err = Open(f.path)
			require.NoError(t, err)
			require.Empty(t, get(t, f, doubt.Key))
			f.written = journalAfter
		}
	}
	assert.InDelta(t, 185, journaled, 10, "most commits, but not those that found it full")
	require.NoError(t, f.Close())
}

func TestTheJournalTakesExactlyWhatFits(t *testing.T) {
	f := busy(t)
	sized := func(span int) []Write {
		const overhead = 16 + 4 + 9 + 1 + 4
		return []Write{{Headers, []byte("k"), make([]byte, span-overhead)}}
	}
	j := f.journal.Load()
	assert.False(t, j.takes(sized(maxRecord+1)))
	assert.False(t, j.takes([]Write{{Headers, nil, []byte("bbolt refuses an empty key")}}))
	assert.True(t, j.takes(slices.Repeat(sized(100), maxWrites)))
	assert.False(t, j.takes(slices.Repeat(sized(100), maxWrites+1)))
	for range journal.Size / maxRecord {
		require.NoError(t, f.commit(sized(maxRecord)))
	}
	assert.Same(t, j, f.journal.Load())
	assert.False(t, j.takes(sized(100)))
	f.kill(t)
	f, err := Open(f.path)
	require.NoError(t, err, "a full journal has overwritten nothing around it")
	require.NoError(t, f.Close())
}

func TestEachRecordIsSynced(t *testing.T) {
	f := busy(t)
	var synced []string
	var failure error
	defer fsync.Observe(func(path string) error {
		synced = append(synced, path)
		return failure
	})()
	vote(t, f, 1)
	assert.Equal(t, []string{f.path}, synced)
	failure = syscall.EIO
	assert.ErrorIs(t, f.commit([]Write{{Meta, []byte("vote"), []byte("2")}}), syscall.EIO)
	assert.Equal(t, "1", get(t, f, "vote"))
}

func TestTheReleaseIsTurnedAwayOnlyWhileTheJournalMatters(t *testing.T) {
	f := busy(t)
	vote(t, f, 1)
	assert.Equal(t, "1", get(t, f, "version"))
	f.kill(t)
	assert.NotEqual(t, "1", releasedVersion(t, f.path))

	f, err := Open(f.path)
	require.NoError(t, err)
	f.written = journalAfter
	vote(t, f, 2)
	vote(t, f, 3)
	require.NoError(t, f.Close())
	assert.Equal(t, "1", releasedVersion(t, f.path))

	f = busy(t)
	f.Commit([]Write{{Meta, []byte("vote"), []byte("4")}}, func(error) {})
	require.Eventually(t, func() bool { return f.journal.Load() == nil }, time.Minute, 50*time.Millisecond, "an idle store folds")
	f.kill(t)
	assert.Equal(t, "1", releasedVersion(t, f.path))
}

func TestAFlipInTheJournalNeverDropsAVoteInSilence(t *testing.T) {
	const records = 3
	for record := range int64(records) {
		for _, at := range []int64{0, journal.SaltBytes, journal.SaltBytes + 3, journal.SaltBytes + 4, 33, 37} {
			f := busy(t)
			for n := range records {
				vote(t, f, n)
			}
			at += f.journal.Load().offset + record*journal.Page
			f.kill(t)
			file, err := os.OpenFile(f.path, os.O_RDWR, 0)
			require.NoError(t, err)
			flipped := []byte{0}
			_, _ = file.ReadAt(flipped, at)
			_, err = file.WriteAt([]byte{flipped[0] ^ 0x10}, at)
			require.NoError(t, err)
			require.NoError(t, file.Close())

			if f, err = Open(f.path); record < records-1 {
				require.ErrorIs(t, err, ErrDamaged)
				continue
			}
			require.NoError(t, err, "it looks like a torn write")
			assert.Equal(t, "1", get(t, f, "vote"))
			assert.Contains(t, get(t, f, doubt.Key), "old copy")
			require.NoError(t, f.Close())
		}
	}
}

func TestAJournalIsNotWrittenToAFileThatWasEmptied(t *testing.T) {
	f := busy(t)
	require.NoError(t, os.Truncate(f.path, 0))
	assert.ErrorIs(t, f.commit([]Write{{Meta, []byte("vote"), []byte("1")}}), ErrDamaged)
}
