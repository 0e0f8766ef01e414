package traces

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"regexp"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

// ErrNoHeader says that a trace is empty, ends within its first line, or begins with an event.
var ErrNoHeader = errors.New("the trace is empty or lacks its header")

// FlawError is a line that is JSON of the right shape, but that no run of the
// rules could have written, such as one that names a node outside the cluster.
type FlawError struct {
	File  string
	Line  int
	Cause error
}

func (e *FlawError) Error() string { return textfile.Errorf(e.File, e.Line, "%w", e.Cause).Error() }

// Reader streams one node's trace. It checks each line's form, and not that the lines make sense together.
type Reader struct {
	Header Header

	name     string
	lines    *bufio.Scanner
	line     int
	ended    bool // the last line read had its newline
	torn     int
	tornText []byte
	decoder  decoder
}

// NewReader reads the header of a trace, which may be gzipped and in any encoding
// that textfile knows. The name is for errors.
func NewReader(name string, in io.Reader) (*Reader, error) {
	r := &Reader{name: name}
	text, err := decompress(in)
	if err != nil {
		return nil, textfile.Errorf(name, 0, "%w", err)
	}
	r.lines = bufio.NewScanner(textfile.NewReader(text))
	r.lines.Buffer(make([]byte, 16<<10), maxTraceLineBytes+len("\r\n"))
	r.lines.Split(r.split)

	line, err := r.nextLine()
	if errors.Is(err, io.EOF) {
		return nil, textfile.Errorf(name, 0, "%w", ErrNoHeader)
	} else if err != nil {
		return nil, err
	}
	var version uint64
	if r.Header, version, err = decodeHeader(line); err != nil {
		at := r.line
		if line[0] == '{' && r.isTorn(line) {
			err = ErrNoHeader
		}
		return nil, textfile.Errorf(name, at, "%w", err)
	}
	r.decoder = newDecoder(&r.Header, version)
	return r, nil
}

// Read reads the next event into e, or returns io.EOF. It reuses all of e's memory but
// the blocks themselves. After a *FlawError only e.Line and e.Seq may be used.
func (r *Reader) Read(e *Event) error {
	line, err := r.nextLine()
	if err != nil {
		return err
	}
	d, at := &r.decoder, r.line
	d.decode(line, e)
	if e.Line = at; d.Err != nil {
		r.tornText = bytes.Clone(line) // since isTorn reads on
	}
	switch {
	case d.Err != nil && r.isTorn(line):
		r.torn = at
		return io.EOF
	case d.Err != nil:
		return textfile.Errorf(r.name, at, "%w", d.Err)
	case d.Flaw != nil:
		return &FlawError{r.name, at, d.Flaw}
	}
	return nil
}

// Torn returns, after io.EOF, the number of a last line that was cut short and left out; or 0.
func (r *Reader) Torn() int { return r.torn }

var (
	stepStart = regexp.MustCompile(`(?i)"step"\s*:\s*"([a-z]*)`)
	stepKey   = regexp.MustCompile(`(?i)"(blocks|peer|message|time|payload|head|send|confirmed|state|id|from|to|reason)"\s*:`)
)

// TornMayBe reports, after io.EOF, whether there is a torn last line, and it could be the start of such an event.
func (r *Reader) TornMayBe(kind EventKind) bool {
	if r.torn == 0 || (kind == EventCommit || kind == EventStop) && stepKey.Match(r.tornText) {
		return false
	}
	step := stepStart.FindSubmatch(r.tornText)
	return step == nil || strings.HasPrefix(kind.String(), strings.ToLower(string(step[1])))
}

// isTorn reports whether a line that could not be read is the last, and unfinished. It may read on.
func (r *Reader) isTorn(line []byte) bool {
	err := json.NewDecoder(bytes.NewReader(line)).Decode(new(json.RawMessage))
	if err == nil || r.ended && !errors.Is(err, io.ErrUnexpectedEOF) {
		return false
	}
	_, err = r.nextLine()
	return errors.Is(err, io.EOF)
}

func (r *Reader) nextLine() ([]byte, error) {
	for r.lines.Scan() {
		r.line++
		line := r.lines.Bytes()
		if len(line) > maxTraceLineBytes {
			return nil, textfile.Errorf(r.name, r.line, "%w", errLongLine)
		}
		if !r.ended && r.lines.Err() != nil {
			r.line--
			break
		}
		if line = bytes.TrimSpace(line); len(line) > 0 {
			return line, nil
		}
	}
	switch err := r.lines.Err(); {
	case errors.Is(err, bufio.ErrTooLong):
		return nil, textfile.Errorf(r.name, r.line+1, "%w", errLongLine)
	case err != nil:
		return nil, textfile.Errorf(r.name, r.line+1, "%w", err)
	}
	return nil, io.EOF
}

// split ends a line at LF, CRLF or CR.
func (r *Reader) split(data []byte, atEOF bool) (advance int, line []byte, err error) {
	line, _, r.ended = bytes.Cut(data, []byte{'\n'})
	advance = len(line) + 1
	if cr := bytes.IndexByte(line, '\r'); cr >= 0 && cr < len(line)-1 {
		r.ended = true
		return cr + 1, line[:cr], nil
	}
	switch {
	case r.ended:
		return advance, bytes.TrimSuffix(line, []byte{'\r'}), nil
	case atEOF && len(data) > 0:
		return len(data), data, nil
	}
	return 0, nil, nil
}
