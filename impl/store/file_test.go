package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/becp/becp/impl/internal/fsync"
	"github.com/becp/becp/impl/store/internal/pages"
)

// Only a power cut would show a missing sync, since the page cache outlives a killed process.
// So this looks at what bbolt and the system were told.
func TestAllThatMustLastIsSynced(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, "store.db")
	var synced []string
	var failure error
	defer fsync.Observe(func(path string) error {
		synced = append(synced, path)
		return failure
	})()
	for _, open := range []func(string) (*File, error){Create, Open} {
		synced = nil
		f, err := open(path)
		require.NoError(t, err)
		assert.False(t, f.db.NoSync || f.db.NoGrowSync)
		assert.Equal(t, []string{path + ".mark0", path + ".mark1", dir}, synced)

		synced = nil
		require.NoError(t, f.commit([]Write{{Meta, []byte("k"), []byte("v")}}))
		assert.Empty(t, synced, "a commit waits only for bbolt")
		require.NoError(t, f.Close())
		assert.Subset(t, synced, []string{path + ".mark0", path + ".mark1"})
	}
	synced = nil
	require.NoError(t, Replace(path+".moved", path))
	assert.Equal(t, []string{dir}, synced)

	failure = syscall.EIO
	_, err := Open(path + ".moved")
	assert.ErrorIs(t, err, syscall.EIO)
	_, err = Create(path)
	assert.ErrorIs(t, err, syscall.EIO)
	assert.NoFileExists(t, path)
}

func TestAFailureOfTheSystemIsNotDamage(t *testing.T) {
	for _, failure := range []error{syscall.ENOMEM, syscall.ENODEV, syscall.ENOLCK, errors.New("mmap too large"), errors.New("madvise: invalid argument")} {
		err := explainOpen(failure)
		assert.ErrorIs(t, err, failure)
		assert.NotErrorIs(t, err, ErrDamaged)
	}
}

// grown returns an open store whose Headers have a branch page, and that page's number.
func grown(t *testing.T) (f *File, branch int64) {
	f, err := Create(filepath.Join(t.TempDir(), "store.db"))
	require.NoError(t, err)
	t.Cleanup(func() { f.Close() })
	for commit := range 4 {
		var writes []Write
		for i := range 50 {
			writes = append(writes, Write{Headers, fmt.Append(nil, commit, i), make([]byte, 100)})
		}
		require.NoError(t, f.commit(writes))
	}
	require.NoError(t, f.view(func(tx *bolt.Tx) error {
		branch = int64(tx.Bucket([]byte("headers")).Root())
		return nil
	}))
	return f, branch
}

func TestAPageWithTwoUsesIsRefused(t *testing.T) {
	const firstFree, firstChild, secondChild = 16, 24, 40
	f, branch := grown(t)
	meta, err := pages.ReadMeta(f.file)
	require.NoError(t, err)
	require.NoError(t, f.Close())
	sound, err := os.ReadFile(f.path)
	require.NoError(t, err)
	size := int64(meta.PageSize)
	freeList := int64(meta.FreeList) * size
	for _, at := range []int64{freeList + firstFree, branch*size + firstChild, branch*size + secondChild} {
		for page := range meta.Pages + 1 { // itself, its parent, a sibling, a free page, a meta page and one too many
			if page == binary.NativeEndian.Uint64(sound[at:]) {
				continue
			}
			damaged := append([]byte(nil), sound...)
			binary.NativeEndian.PutUint64(damaged[at:], page)
			require.NoError(t, os.WriteFile(f.path, damaged, 0o600))
			_, err := OpenReadOnly(f.path)
			require.ErrorIs(t, err, ErrDamaged, "page %d at byte %d", page, at)
		}
	}
}

func TestNothingHangsAfterTheFileIsSpoiltInUse(t *testing.T) {
	for name, spoil := range map[string]func(path string, older []byte) error{
		"emptied":   func(path string, _ []byte) error { return os.Truncate(path, 0) },
		"cut short": func(path string, _ []byte) error { return os.Truncate(path, 2*int64(os.Getpagesize())) },
		"zeroed":    func(path string, older []byte) error { return os.WriteFile(path, make([]byte, len(older)), 0o600) },
		"put back":  func(path string, older []byte) error { return os.WriteFile(path, older, 0o600) },
	} {
		for _, readFirst := range []bool{true, false} {
			f, _ := grown(t)
			older, err := os.ReadFile(f.path)
			require.NoError(t, err)
			write := []Write{{Headers, []byte("k"), []byte("v")}}
			require.NoError(t, f.commit(write))
			require.NoError(t, spoil(f.path, older))

			read := func() {
				_, err := f.Get(Headers, []byte("k"))
				assert.ErrorIs(t, err, ErrDamaged, name)
			}
			if readFirst {
				read()
			}
			var calls sync.WaitGroup
			calls.Add(1)
			f.Commit(write, func(err error) {
				assert.ErrorIs(t, err, ErrDamaged, name)
				calls.Done()
			})
			for range 4 {
				calls.Go(read)
			}
			calls.Wait()
			_ = f.Close() // it only has to return
			if again, err := OpenReadOnly(f.path); err == nil {
				require.NoError(t, again.Close())
			} else {
				assert.ErrorIs(t, err, ErrDamaged, "%s: the lock is free", name)
			}
		}
	}
}

// A store that the release has written to since the last seal is sealed afresh.
func TestAStaleSealIsNoDamage(t *testing.T) {
	f, _ := grown(t)
	require.NoError(t, f.Close())
	db, err := bolt.Open(f.path, 0, nil)
	require.NoError(t, err)
	require.NoError(t, db.Update(func(tx *bolt.Tx) error { return tx.Bucket([]byte("index")).Put([]byte("k"), []byte("v")) }))
	require.NoError(t, db.Close())
	for range 2 {
		f, err = Open(f.path)
		require.NoError(t, err)
		keys, err := f.Keys(Meta, nil)
		require.NoError(t, err)
		assert.Empty(t, keys, "no doubt")
		require.NoError(t, f.Close())
	}
}

// Open has checked the pages, so this is damage to a file in use.
func TestASearchOfDamagedPagesEnds(t *testing.T) {
	f, _ := grown(t)
	var writes []Write
	for i := range 300 {
		writes = append(writes, Write{Index, fmt.Appendf(nil, "%0100d", i), make([]byte, 1+5000*(i%20/19))})
	}
	require.NoError(t, f.commit(writes))
	sound, err := os.ReadFile(f.path)
	require.NoError(t, err)
	tree := pages.Tree{Size: int64(len(sound)), PageSize: os.Getpagesize()}
	require.NoError(t, f.view(func(tx *bolt.Tx) error {
		tree.Root = uint64(tx.Bucket([]byte(tableNames[Index])).Root())
		return nil
	}))
	root, faults := int(tree.Root)*tree.PageSize, map[string]bool{}
	search := func(at int, bytesThere []byte) {
		damaged := bytes.Clone(sound)
		copy(damaged[at:], bytesThere)
		tree.File = bytes.NewReader(damaged)
		if _, err := new(pages.Finder).Find(&tree, writes[0].Key); err != nil {
			require.ErrorAs(t, err, new(pages.Fault))
			faults[regexp.MustCompile(`\d+`).ReplaceAllString(err.Error(), "")] = true
		}
	}
	const header, element = 16, 16
	for at := root; at < root+header+element; at++ {
		search(at, []byte{0xff})
	}
	search(root+header+element/2, binary.NativeEndian.AppendUint64(nil, tree.Root)) // its own child
	require.Len(t, faults, 4, "a wrong page, one beyond the file, a key beyond it, and a loop")

	_, err = f.file.WriteAt([]byte{0xff}, int64(root))
	require.NoError(t, err)
	for _, table := range []Table{Index, Meta} {
		_, err = f.Get(table, writes[0].Key)
		require.ErrorIs(t, err, ErrDamaged)
	}
}
