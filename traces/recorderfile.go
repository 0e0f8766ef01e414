package traces

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
)

// TraceFileName is the usual name of a node's trace within a folder of traces.
func TraceFileName(node NodeID) string { return fmt.Sprintf("node%d.jsonl", node) }

// CreateRecorder starts a trace at path, in place of any file there, and makes
// its folder. A name that ends in .gz is gzipped.
func CreateRecorder(path string, h Header) (*Recorder, error) {
	if err := h.Validate(); err != nil {
		return nil, err
	}
	f, err := openTraceFile(path, os.O_TRUNC)
	if err != nil {
		return nil, err
	}
	var file io.WriteCloser = f
	if isGzipName(path) {
		file = newGzipFile(f)
	}
	r := NewRecorder(file, h)
	r.closer = file
	return r, nil
}

// OpenRecorder continues the trace at path, after cutting off a torn last line,
// or starts it. It refuses, and leaves alone, a file that is not this node's trace.
// The first step recorded in a continued trace must be a Restart.
func OpenRecorder(path string, h Header) (*Recorder, error) {
	if err := h.Validate(); err != nil {
		return nil, err
	}
	open := openPlain
	if isGzipName(path) {
		open = openGzip
	}
	r, err := open(path, h)
	var named *fs.PathError
	if err != nil && !errors.As(err, &named) {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return r, err
}

// ContinueRecorder is OpenRecorder for a trace that is not in a file. Given the
// size bytes written so far, it returns how many of them are whole lines. The
// caller cuts off the rest, so that what goes to w follows those lines.
func ContinueRecorder(w io.Writer, h Header, old io.ReaderAt, size int64) (r *Recorder, keep int64, err error) {
	r = NewRecorder(w, h)
	header := r.encoder.buf
	if whole, err := startsWithHeader(io.NewSectionReader(old, 0, size), header); err != nil || !whole {
		return r, 0, err
	}
	last, keep, err := lastLine(old, size)
	if err != nil {
		return nil, 0, err
	}
	return r, keep, r.continueAfter(last)
}

// continueAfter makes a new Recorder follow the given line of an earlier one.
func (r *Recorder) continueAfter(last []byte) error {
	r.encoder.buf = nil
	var event struct{ Seq uint64 } // stays 0 for the header
	if err := json.Unmarshal(last, &event); err != nil {
		return fmt.Errorf("cannot continue the trace, whose last whole line is damaged: %w", err)
	}
	r.seq = event.Seq
	return nil
}

// startsWithHeader reports whether old has the whole header. A torn one is no error.
func startsWithHeader(old io.Reader, header []byte) (whole bool, err error) {
	start := make([]byte, len(header))
	n, err := io.ReadFull(old, start)
	if err != nil && !isCutShort(err) {
		return false, err
	}
	if !bytes.HasPrefix(header, start[:n]) {
		return false, fmt.Errorf("the file is not a trace of this node, which would begin %s; move it away or choose another name", bytes.TrimSpace(header))
	}
	return n == len(header), nil
}

func isCutShort(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

// lastLine returns the last whole line that is not blank, and the offset just past the last newline.
func lastLine(file io.ReaderAt, size int64) (line []byte, end int64, err error) {
	for window := int64(4096); window <= 4*maxTraceLineBytes; window *= 2 {
		start := max(size-window, 0)
		tail := make([]byte, size-start)
		if n, err := file.ReadAt(tail, start); n < len(tail) {
			return nil, 0, err
		}
		whole := tail[:bytes.LastIndexByte(tail, '\n')+1]
		lines := bytes.TrimSpace(whole)
		if before := bytes.LastIndexByte(lines, '\n'); before >= 0 || start == 0 {
			return lines[before+1:], start + int64(len(whole)), nil
		}
	}
	return nil, 0, errLongLine
}

var errLongLine = fmt.Errorf("a line is longer than the line length limit of %d bytes", maxTraceLineBytes)

func openTraceFile(path string, flag int) (*os.File, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	return os.OpenFile(path, os.O_RDWR|os.O_CREATE|flag, 0o644)
}

func openPlain(path string, h Header) (r *Recorder, err error) {
	f, err := openTraceFile(path, os.O_APPEND)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			f.Close()
		}
	}()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	r, keep, err := ContinueRecorder(f, h, f, info.Size())
	if err == nil && keep < info.Size() {
		err = f.Truncate(keep)
	}
	if err != nil {
		return nil, err
	}
	r.closer = f
	return r, r.Flush()
}
