package store

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	bolt "go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/becp/becp/impl/internal/doubt"
	"github.com/becp/becp/impl/internal/fsync"
	"github.com/becp/becp/impl/store/internal/marks"
	"github.com/becp/becp/impl/store/internal/pages"
)

// Create makes an empty store. It never replaces one.
func Create(path string) (*File, error) {
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	f, err := open(file, false)
	if err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	err = f.db.Update(func(tx *bolt.Tx) error {
		for _, name := range tableNames {
			if _, err := tx.CreateBucket([]byte(name)); err != nil {
				return err
			}
		}
		f.tx.Store(uint64(tx.ID()))
		return nil
	})
	if err == nil {
		err = f.start(marks.Read(path), nil, false)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close(), os.Remove(path))
	}
	return f, nil
}

// Open opens a store that exists. It never makes one, and fails at once if
// another process has it. Its errors wrap ErrMissing, ErrLocked or ErrDamaged
// where one of those is the cause. All that can be read from it is durable.
//
// Before it writes anything it checks every page but those of the bodies.
// If the store may have been put back from a copy, it leaves a note of that for the node.
func Open(path string) (*File, error) {
	// A writer follows the free list as it opens, so the check comes first.
	checked, err := OpenReadOnly(path)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(checked.Check(), checked.Close()); err != nil {
		return nil, err
	}
	f, err := openExisting(path, os.O_RDWR)
	if err != nil {
		return nil, err
	}
	found := checked.found
	f.tx.Store(found.tx)
	f.seal = seal{Commits: found.seal.Commits, Sums: found.sums}
	journaled, err := f.replay()
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	f.seal.Commits += journaled
	evidence := marks.Read(path)
	writes, err := f.noteOf(evidence.Judge(f.seal.Commits, found.sealed))
	if err == nil {
		err = f.start(evidence, writes, found.sealed)
	}
	if err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

func (f *File) noteOf(finding doubt.Doubt) ([]Write, error) {
	if finding.Reason == "" {
		return nil, nil
	}
	stored, err := f.Get(Meta, []byte(doubt.Key))
	if err != nil {
		return nil, err
	}
	earlier, err := doubt.Decode(stored)
	if err != nil {
		return nil, fmt.Errorf("%s: %w: %w", f.path, ErrDamaged, err)
	}
	return []Write{{Meta, []byte(doubt.Key), earlier.Renewed(finding).Encode()}}, nil
}

// start makes a first commit, and renews the marks. A note of doubt is durable before the evidence for it goes.
//
// The commit is needed even if it is empty. A kill before the last commit's sync leaves
// that in the page cache only, and a sync alone would not write it after one that failed.
func (f *File) start(evidence marks.Evidence, note []Write, sealed bool) error {
	renew := func() (err error) {
		f.marks, err = evidence.Start(f.file, f.progress())
		return errors.Join(err, fsync.Folder(filepath.Dir(f.path)))
	}
	if !sealed && note == nil { // A crash must not leave a seal without marks, which would look like a restore.
		if err := renew(); err != nil {
			return err
		}
	}
	if err := f.commit(note); err != nil || f.marks != nil {
		return err
	}
	return renew()
}

// OpenReadOnly is Open for a reader, whose commits fail. It refuses damaged pages.
// Damaged records it leaves to Check, so that the reader can first find out which they are.
func OpenReadOnly(path string) (*File, error) {
	f, err := openExisting(path, os.O_RDONLY)
	if err != nil {
		return nil, err
	}
	if f.found, err = takeSurvey(f.file); err != nil {
		return nil, errors.Join(fmt.Errorf("%s: %w", path, err), f.Close())
	}
	if _, err := f.replay(); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return f, nil
}

// Check reports whether the records that OpenReadOnly found were all those, and only those, that were committed.
func (f *File) Check() error {
	if f.found == nil { // Open has checked
		return nil
	}
	return f.guard(f.found.check)
}

// MayBeTorn reports whether the store at path looks like a copy that was taken
// from a running node. Damage in such a store says nothing against the disk.
func MayBeTorn(path string) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer file.Close()
	meta, err := pages.ReadMeta(file)
	evidence := marks.Read(path)
	return err == nil && evidence.MayBeTorn(meta.Commit)
}

// Replace moves the closed store at from over the one at path, if any, in one durable step.
// It then counts as a copy, since the marks at path are not its own.
func Replace(path, from string) error {
	if err := os.Rename(from, path); err != nil {
		return err
	}
	for _, mark := range marks.Paths(from) {
		_ = os.Remove(mark) // left behind, it would only be litter
	}
	return fsync.Folder(filepath.Dir(path))
}

func openExisting(path string, flag int) (*File, error) {
	info, err := os.Stat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: %w", path, ErrMissing)
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular() || info.Size() == 0: // bbolt would make an empty file into a new store
		return nil, fmt.Errorf("%s: %w: it is empty, or not a file", path, ErrDamaged)
	}
	file, err := os.OpenFile(path, flag, 0)
	if err != nil {
		return nil, err
	}
	return open(file, flag == os.O_RDONLY)
}

func open(file *os.File, readOnly bool) (*File, error) {
	f := newFile(file)
	err := f.guard(func() (err error) {
		f.db, err = bolt.Open(f.path, 0, &bolt.Options{
			OpenFile: func(string, int, os.FileMode) (*os.File, error) { return file, nil },
			ReadOnly: readOnly, Timeout: time.Nanosecond, NoStatistics: true,
		})
		return explainOpen(err)
	})
	if err != nil {
		unlock(file)
		file.Close() // bbolt has done so too, unless it panicked
		return nil, err
	}
	return f, nil
}

// explainOpen calls damage only what bbolt read in the file. A failure to map or
// lock it is the system's, and must not send the operator to replace a good store.
func explainOpen(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, bolterrors.ErrTimeout):
		return ErrLocked
	case errors.Is(err, bolterrors.ErrInvalid), errors.Is(err, bolterrors.ErrChecksum), errors.Is(err, bolterrors.ErrVersionMismatch),
		strings.HasPrefix(err.Error(), "file size too small"):
		return fmt.Errorf("%w, or is not a node's: %w", ErrDamaged, err)
	}
	return fmt.Errorf("the system could not lock, read or map the store into memory: %w; check the limits of this process, such as ulimit -v", err)
}
