package traces

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
)

const gzipMagic = "\x1f\x8b"

func isGzipName(path string) bool { return strings.EqualFold(filepath.Ext(path), ".gz") }

// gzipFile makes all that it is given readable at once, without the stream's trailer.
type gzipFile struct {
	file     *os.File
	buffered *bufio.Writer
	stream   *gzip.Writer
}

func newGzipFile(f *os.File) *gzipFile {
	buffered := bufio.NewWriter(f)
	stream, _ := gzip.NewWriterLevel(buffered, gzip.BestSpeed) // the level is valid
	return &gzipFile{f, buffered, stream}
}

func (g *gzipFile) Write(lines []byte) (int, error) {
	n, err := g.stream.Write(lines)
	return n, errors.Join(err, g.stream.Flush(), g.buffered.Flush())
}

func (g *gzipFile) Close() error {
	return errors.Join(g.stream.Close(), g.buffered.Flush(), g.file.Close())
}

// openGzip copies the old lines to a new stream, since one that a kill cut short cannot be appended to.
func openGzip(path string, h Header) (*Recorder, error) {
	old, err := openTraceFile(path, 0)
	if err != nil {
		return nil, err
	}
	defer old.Close()
	f, err := openTraceFile(path+".tmp", os.O_TRUNC)
	if err != nil {
		return nil, err
	}
	file := newGzipFile(f)
	r := NewRecorder(file, h)
	r.closer = file
	last, err := copyGzipLines(file.stream, old, r.encoder.buf)
	if err == nil {
		err = r.continueAfter(last)
	}
	if err == nil {
		_, err = file.Write(nil)
	}
	if err == nil {
		err = errors.Join(f.Sync(), os.Rename(f.Name(), path))
	}
	if err != nil {
		return nil, errors.Join(err, f.Close(), os.Remove(f.Name()))
	}
	return r, nil
}

// copyGzipLines writes the header and the whole lines that follow it in old, and returns the last of them.
func copyGzipLines(w io.Writer, old io.Reader, header []byte) (last []byte, err error) {
	if _, err := w.Write(header); err != nil {
		return nil, err
	}
	last = bytes.Clone(header)
	in := bufio.NewReader(old)
	if start, _ := in.Peek(len(gzipMagic)); !strings.HasPrefix(gzipMagic, string(start)) {
		return nil, gzip.ErrHeader
	}
	text, err := gzip.NewReader(in)
	if isCutShort(err) {
		return last, nil
	} else if err != nil {
		return nil, err
	}
	if _, err := startsWithHeader(text, header); err != nil {
		return nil, err
	}
	for lines := bufio.NewReaderSize(text, maxTraceLineBytes); ; {
		line, err := lines.ReadSlice('\n')
		if isCutShort(err) {
			return last, nil
		} else if err != nil {
			return nil, err
		}
		last = append(last[:0], line...)
		if _, err := w.Write(line); err != nil {
			return nil, err
		}
	}
}

// decompress knows gzip by its first bytes, whatever the file's name.
func decompress(in io.Reader) (io.Reader, error) {
	source := &countingReader{Reader: in}
	buffered := bufio.NewReader(source)
	if start, _ := buffered.Peek(len(gzipMagic)); len(start) == 0 || !strings.HasPrefix(gzipMagic, string(start)) {
		// A read error comes back at the next Read.
		return buffered, nil
	}
	stream, err := gzip.NewReader(buffered)
	if isCutShort(err) {
		return nil, ErrNoHeader
	}
	return &gunzipped{stream: stream, source: source}, err
}

type countingReader struct {
	io.Reader
	count int64
}

func (c *countingReader) Read(p []byte) (int, error) {
	n, err := c.Reader.Read(p)
	c.count += int64(n)
	return n, err
}

// gunzipped bounds a stream's expansion, and lets it end early as a killed node leaves it.
type gunzipped struct {
	stream *gzip.Reader
	source *countingReader
	count  int64
}

func (g *gunzipped) Read(p []byte) (int, error) {
	n, err := g.stream.Read(p)
	if g.count += int64(n); g.count > maxTraceExpansion*g.source.count+2*maxTraceLineBytes {
		return 0, fmt.Errorf("the file expands past the decompressed size limit of %d times its own size; gunzip it first if that is right", maxTraceExpansion)
	}
	if isCutShort(err) {
		err = io.EOF
	}
	return n, err
}
