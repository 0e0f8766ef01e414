// Package marks keeps, in two small files beside a store, the evidence that
// shows whether the store was put back from a copy.
//
// After each commit one of the two is written, in turn. It counts the store's
// commits, so a store that was put back alone is behind it. It also holds the
// inode and change time of the other file. No program can set a change time, so
// a folder that was put back whole shows too, even if it was overwritten in place.
// A file cannot hold its own change time, and that is why there are two.
//
// A commit does not wait for the marks to be synced. They survive a killed
// process exactly, and a power cut to within syncEvery, for which Judge allows.
package marks

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"sync"
	"time"

	"github.com/becp/becp/impl/internal/doubt"
	"github.com/becp/becp/impl/internal/fsync"
)

const (
	version   = 1
	syncEvery = 20 * time.Second
	// lostInPowerCut bounds the time from the last mark that a power cut spares to the last write of any file.
	lostInPowerCut = 3 * syncEvery
)

// Paths returns the two files of the store at path.
func Paths(store string) [2]string { return [2]string{store + ".mark0", store + ".mark1"} }

// identity is what a copy cannot keep. The device is left out, since its number may change in a reboot.
type identity struct {
	Inode   uint64
	Changed int64 // Unix nanoseconds
}

type mark struct {
	Version  uint8
	Running  bool
	Sequence uint64 // the even ones go to the first file
	Written  int64  // Unix nanoseconds
	Progress
	Store uint64 // inode
	Other identity
}

// Progress is how far a store has come.
type Progress struct {
	Commits uint64 // that changed it
	Tx      uint64 // bbolt's number of the last one, which can be read even from a torn copy
}

func (m *mark) encode() []byte {
	data, _ := binary.Append(nil, binary.BigEndian, m) // its size is fixed
	return binary.BigEndian.AppendUint32(data, crc32.ChecksumIEEE(data))
}

// Evidence is the marks and the store's file as they were found.
type Evidence struct {
	newest               mark
	readable             int
	store, latest, other identity
	boot                 int64 // when the machine started, or 0
}

// Read gathers the evidence for the store at path. A mark that is missing or unreadable is evidence too.
func Read(path string) Evidence {
	e := Evidence{store: identityAt(path), boot: bootTime()}
	paths := Paths(path)
	for i, path := range paths {
		var m mark
		file, err := os.Open(path)
		if err != nil {
			continue
		}
		data := make([]byte, len(m.encode()))
		_, err = file.ReadAt(data, 0)
		file.Close()
		if _, _ = binary.Decode(data, binary.BigEndian, &m); err != nil || m.Version != version || string(m.encode()) != string(data) {
			continue
		}
		if e.readable++; m.Sequence >= e.newest.Sequence {
			e.newest, e.latest, e.other = m, identityAt(path), identityAt(paths[1-i])
		}
	}
	return e
}

func identityAt(path string) (id identity) {
	if file, err := os.Open(path); err == nil {
		id, _ = identityOf(file)
		file.Close()
	}
	return id
}

// Judge returns what the evidence says of a store with so many commits. marked says
// that the store has had marks; one from before there were any is taken on trust.
func (e *Evidence) Judge(commits uint64, marked bool) doubt.Doubt {
	m := &e.newest
	unmarked := uint64(0) // commits that a crash may have kept from the marks
	if m.Running {
		unmarked = 1
	}
	switch {
	case commits < m.Commits:
		return doubt.Doubt{Certain: true, Reason: fmt.Sprintf("the store is an old copy: it has %d of the %d commits that this node made", commits, m.Commits)}
	case e.readable < 2 && !marked:
		return doubt.Doubt{}
	case e.readable < 2:
		return doubt.Doubt{Reason: "the marks beside the store are missing or unreadable, so it may be an old copy"}
	case e.afterPowerCut():
		return doubt.Doubt{}
	case e.other != m.Other:
		return doubt.Doubt{Reason: "the folder was copied, restored or changed by another program, so it may be an old copy"}
	case e.store.Inode != m.Store || commits > m.Commits+unmarked || e.crashedBeforeBoot():
		return doubt.Doubt{Reason: "the store is not the file that this node last wrote, so it may be an old copy"}
	}
	return doubt.Doubt{}
}

func (e *Evidence) crashedBeforeBoot() bool { return e.newest.Running && e.latest.Changed < e.boot }

// afterPowerCut reports that the machine went down under the node, and that nothing has touched its files since.
func (e *Evidence) afterPowerCut() bool {
	m := &e.newest
	limit := min(e.boot, m.Written+int64(lostInPowerCut))
	return m.Running && max(e.store.Changed, e.latest.Changed, e.other.Changed) < limit &&
		e.store.Inode == m.Store && e.other.Inode == m.Other.Inode
}

// MayBeTorn reports whether the store, whose last transaction is tx, may have been copied while it was being written.
func (e *Evidence) MayBeTorn(tx uint64) bool {
	return tx < e.newest.Tx || e.newest.Running && e.other != e.newest.Other && !e.afterPowerCut()
}

// Writer keeps the marks of an open store. It is not safe for concurrent use.
type Writer struct {
	files   [2]*os.File
	last    mark
	synced  time.Time
	syncing sync.WaitGroup
}

// Start makes both marks vouch for a store as it now is, which wipes out the evidence. The caller syncs the folder.
func (e *Evidence) Start(store *os.File, now Progress) (*Writer, error) {
	id, err := identityOf(store)
	w := &Writer{last: mark{Version: version, Running: true, Sequence: e.newest.Sequence, Store: id.Inode}, synced: time.Now()}
	for i, path := range Paths(store.Name()) {
		if err == nil {
			w.files[i], err = os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
		}
	}
	if err == nil {
		err = errors.Join(w.Note(now), w.Note(now), w.sync())
	}
	if err != nil {
		return nil, errors.Join(err, w.Close(false))
	}
	return w, nil
}

// Note records a commit. It must be durable, so that the marks are never ahead of the store.
func (w *Writer) Note(now Progress) (err error) {
	m := &w.last
	m.Sequence++
	m.Progress, m.Written = now, time.Now().UnixNano()
	if m.Other, err = identityOf(w.files[1-m.Sequence%2]); err != nil {
		return err
	}
	_, err = w.files[m.Sequence%2].WriteAt(m.encode(), 0)
	if time.Since(w.synced) > syncEvery {
		w.synced = time.Now()
		w.syncing.Go(func() { _ = w.sync() }) // a failure costs at most a false alarm after a power cut
	}
	return err
}

func (w *Writer) sync() error { return errors.Join(fsync.File(w.files[0]), fsync.File(w.files[1])) }

// Close ends the marks. clean says that the store has exactly the commits that were noted.
func (w *Writer) Close(clean bool) (err error) {
	// The other file goes first: a clean mark must not reach the disk before the change time that it holds.
	if clean {
		w.last.Running = false
		err = errors.Join(w.sync(), w.Note(w.last.Progress), w.sync())
	}
	w.syncing.Wait()
	for _, file := range w.files {
		if file != nil {
			err = errors.Join(err, file.Close())
		}
	}
	return err
}
