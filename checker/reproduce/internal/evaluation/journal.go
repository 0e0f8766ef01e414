package evaluation

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"

	"github.com/becp/becp/internal/textfile"
)

const (
	journalName    = "journal.jsonl"
	journalVersion = 1
	maxJournalSize = 256 << 20
)

// Journal saves each run as it ends, one to a line, so that a campaign can resume. Each
// line is one append, so shards on one machine may share it. Nothing is ever removed from it.
type Journal struct {
	file   *os.File
	prints Fingerprints
}

type journalLine struct {
	Version     int    `json:"version"`
	Fingerprint string `json:"fingerprint"`
	Run
}

// OpenJournal returns a folder's journal, and the runs in it that this build would compute alike.
// A line that a crash tore, or that another build wrote, only means that its job runs again.
func OpenJournal(dir string, prints Fingerprints) (*Journal, map[Job]Run, error) {
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return nil, nil, err
	}
	path := filepath.Join(dir, journalName)
	file, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_APPEND, 0o666)
	if err != nil {
		return nil, nil, err
	}
	text, err := textfile.ReadAll(path, file, maxJournalSize)
	if err == nil {
		err = endLine(file)
	}
	if err != nil {
		return nil, nil, errors.Join(err, file.Close())
	}
	saved := map[Job]Run{}
	for line := range bytes.Lines(text) {
		var l journalLine
		if json.Unmarshal(line, &l) == nil && l.Version == journalVersion && l.Fingerprint == prints[l.Subject] && l.Plausible() {
			saved[l.Job] = l.Run
			// A fix may leave the fingerprint as it was, so only this build may say that a claim is broken.
			if slices.ContainsFunc(l.Breaks, func(b Break) bool { return b.Claimed }) {
				delete(saved, l.Job)
			}
		}
	}
	return &Journal{file, prints}, saved, nil
}

// endLine closes off a torn last line, so that it does not spoil the next.
func endLine(file *os.File) error {
	size, err := file.Seek(0, io.SeekEnd)
	if err != nil || size == 0 {
		return err
	}
	var last [1]byte
	if _, err = file.ReadAt(last[:], size-1); err == nil && last[0] != '\n' {
		_, err = file.WriteString("\n")
	}
	return err
}

// Save appends a run.
func (j *Journal) Save(run *Run) error {
	return json.NewEncoder(j.file).Encode(journalLine{journalVersion, j.prints[run.Subject], *run})
}

// Close closes the file.
func (j *Journal) Close() error { return j.file.Close() }
