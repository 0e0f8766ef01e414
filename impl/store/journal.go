package store

// A commit of bbolt writes half a dozen pages and syncs twice, and a confirmation waits for five
// commits in a row. So while a store is busy, its small commits go to a journal with one write
// and one sync. They are folded into the tables when the journal is full, when the store has been
// idle for a moment, and when it is closed or opened.
//
// The journal is the bytes of one large value, which bbolt never moves, so a store stays one file.
// While it is in use, the stored version has journalMark and the salt appended. That makes the
// release 87d7c07 refuse the store, where it would otherwise start without the latest votes.

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"sync"
	"time"
	"unsafe"

	bolt "go.etcd.io/bbolt"

	"github.com/becp/becp/impl/internal/fsync"
	"github.com/becp/becp/impl/store/internal/journal"
)

const (
	maxRecord    = 128 << 10 // A larger commit is not worth writing twice.
	maxWrites    = 128       // Many more in each record would add up to a fold that stalls the node.
	journalAfter = 32        // commits, before which a store is not given the room for one
	foldAfter    = time.Second
)

var (
	journalName = []byte("journal") // both the bucket and the key
	versionKey  = []byte("version") // in Meta; a store without one has no journal
	journalMark = []byte("+journal:")
)

// journaled is the commits since one of bbolt's.
type journaled struct {
	tx     uint64 // that commit of bbolt
	salt   []byte
	offset int64 // of the journal in the file
	used   int
	buffer []byte

	mu     sync.RWMutex
	latest [tables]map[string][]byte // nil for a key that was deleted
}

func (j *journaled) note(writes []Write) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, w := range writes {
		if j.latest[w.Table] == nil {
			j.latest[w.Table] = map[string][]byte{}
		}
		j.latest[w.Table][string(w.Key)] = w.Value
	}
}

// get is for a reader of tx, to whom a journal that has been folded into tx says nothing.
func (j *journaled) get(tx *bolt.Tx, table Table, key []byte) (value []byte, found bool) {
	if j == nil || j.tx != uint64(tx.ID()) {
		return nil, false
	}
	j.mu.RLock()
	defer j.mu.RUnlock()
	value, found = j.latest[table][string(key)]
	return value, found
}

// amend brings the keys that tx has, from the given one on, up to date.
func (j *journaled) amend(tx *bolt.Tx, table Table, from []byte, keys [][]byte) [][]byte {
	if j == nil || j.tx != uint64(tx.ID()) {
		return keys
	}
	j.mu.RLock()
	defer j.mu.RUnlock()
	keys = slices.DeleteFunc(keys, func(key []byte) bool {
		_, written := j.latest[table][string(key)]
		return written
	})
	for key, value := range j.latest[table] {
		if value != nil && key >= string(from) {
			keys = append(keys, []byte(key))
		}
	}
	slices.SortFunc(keys, bytes.Compare)
	return keys
}

// writes returns what the journal comes to. Only the writer calls it.
func (j *journaled) writes() (writes []Write) {
	if j == nil {
		return nil
	}
	for table, latest := range j.latest {
		for _, key := range slices.Sorted(maps.Keys(latest)) {
			writes = append(writes, Write{Table(table), []byte(key), latest[key]})
		}
	}
	return writes
}

// takes reports whether a commit goes in the journal. What bbolt would refuse must fail now, and not in the fold.
func (j *journaled) takes(writes []Write) bool {
	if j == nil || len(writes) == 0 || len(writes) > maxWrites {
		return false
	}
	span := spanOf(writes)
	return span <= maxRecord && j.used+span <= journal.Size && !slices.ContainsFunc(writes, func(w Write) bool {
		return len(w.Key) == 0 || len(w.Key) > bolt.MaxKeySize || w.Table >= tables || isVersion(w.Table, w.Key)
	})
}

func spanOf(writes []Write) int {
	size := 0
	for _, w := range writes {
		size += len(w.Key) + len(w.Value)
	}
	return journal.Span(len(writes), size)
}

func isVersion(table Table, key []byte) bool { return table == Meta && bytes.Equal(key, versionKey) }

// append is for the holder of f.writing.
func (f *File) append(j *journaled, writes []Write) error {
	j.buffer = journal.Begin(j.buffer, j.salt)
	for _, w := range writes {
		j.buffer = journal.Add(j.buffer, journal.Write{Table: uint8(w.Table), Key: w.Key, Value: w.Value})
	}
	j.buffer = journal.End(j.buffer)
	// A write to a file that was emptied or replaced would succeed, and be found by no start.
	err := f.view(func(tx *bolt.Tx) error {
		if uint64(tx.ID()) != j.tx {
			return errChanged
		}
		if _, err := f.file.WriteAt(j.buffer, j.offset+int64(j.used)); err != nil {
			return err
		}
		return fsync.Data(f.file)
	})
	if err != nil {
		j.used = journal.Size // Nothing may follow a record that is in doubt.
		return err
	}
	j.used += len(j.buffer)
	j.note(writes)
	f.seal.Commits++
	return nil
}

// markVersion says in the stored version whether a journal follows this commit, and with which salt.
func markVersion(tx *bolt.Tx, wanted bool, sum *uint64) error {
	meta := tx.Bucket([]byte(tableNames[Meta]))
	version, _, marked := bytes.Cut(meta.Get(versionKey), journalMark)
	if version == nil || !wanted && !marked {
		return nil
	}
	if version = bytes.Clone(version); wanted {
		version = slices.Concat(version, journalMark, []byte(rand.Text()[:journal.SaltBytes]))
		if err := makeJournal(tx); err != nil {
			return err
		}
	}
	return writeValue(meta.Cursor(), Write{Meta, versionKey, version}, sum)
}

func makeJournal(tx *bolt.Tx) error {
	if tx.Bucket(journalName) != nil {
		return nil
	}
	bucket, err := tx.CreateBucket(journalName)
	if err != nil {
		return err
	}
	return bucket.Put(journalName, make([]byte, journal.Size+journal.Page))
}

// findJournal returns the journal that follows the last commit of bbolt, with nothing in it yet, or nil.
func (f *File) findJournal() (j *journaled, err error) {
	err = f.view(func(tx *bolt.Tx) error {
		_, salt, marked := bytes.Cut(tx.Bucket([]byte(tableNames[Meta])).Get(versionKey), journalMark)
		if !marked {
			return nil
		}
		var room []byte
		if bucket := tx.Bucket(journalName); bucket != nil {
			room = bucket.Get(journalName)
		}
		// bbolt tells where a value lies in the file only by where it lies in the mapping.
		offset := int64(uintptr(unsafe.Pointer(unsafe.SliceData(room))) - f.db.Info().Data)
		if len(room) != journal.Size+journal.Page || len(salt) != journal.SaltBytes || offset < 0 || offset+int64(len(room)) > tx.Size() {
			return fmt.Errorf("%w: its journal is missing", ErrDamaged)
		}
		j = &journaled{tx: uint64(tx.ID()), salt: bytes.Clone(salt), offset: (offset/journal.Page + 1) * journal.Page}
		return nil
	})
	return j, err
}

// replay reads the journal of a store that was not closed, and returns how many commits it holds.
func (f *File) replay() (commits uint64, err error) {
	j, err := f.findJournal()
	if j == nil {
		return 0, err
	}
	stretch := make([]byte, journal.Size)
	if _, err := f.file.ReadAt(stretch, j.offset); err != nil {
		return 0, err
	}
	records, err := journal.Read(stretch, j.salt)
	if err != nil {
		return 0, fmt.Errorf("%s: %w: %w", f.path, ErrDamaged, err)
	}
	for _, record := range records {
		for _, w := range record {
			if Table(w.Table) >= tables {
				return 0, fmt.Errorf("%s: %w: its journal writes to no table", f.path, ErrDamaged)
			}
			j.note([]Write{{Table(w.Table), w.Key, w.Value}})
		}
	}
	j.used = journal.Size // Its last record may be in the page cache only, so the first commit must fold it.
	f.journal.Store(j)
	return uint64(len(records)), nil
}

// fold ends the use of the journal, if the store is sound. The caller holds f.writing.
func (f *File) fold() error {
	if f.journal.Load() == nil || f.found != nil || f.failed {
		return nil
	}
	return f.write(nil, false)
}

// pending is a commit on its way to a writer.
type pending struct {
	writes []Write
	done   func(error)
}

// work writes commits until the store has been idle for a while. A new goroutine
// for each would spend about as long growing its stack as on a commit to the journal.
func (f *File) work(next pending) {
	idle := time.NewTimer(foldAfter)
	defer idle.Stop()
	for {
		runtime.Gosched() // On one processor, messages that are ready to leave would otherwise wait out this sync.
		next.done(f.commit(next.writes))
		idle.Reset(foldAfter)
		select {
		case next = <-f.commits:
		case <-f.closed:
			return
		case <-idle.C:
			f.writing.Lock()
			defer f.writing.Unlock()
			if time.Since(f.wroteAt) >= foldAfter {
				_ = f.fold() // The journal still holds it all, and the next commit meets the same fault.
			}
			return
		}
	}
}
