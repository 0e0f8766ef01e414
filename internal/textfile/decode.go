// Package textfile reads text as people save it, and words the errors in it.
// Every file format of BECP is read through it.
package textfile

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"io/fs"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// NewReader returns r as UTF-8 without a byte-order mark. It knows UTF-16 and
// UTF-32 by their marks, and UTF-16 also by the zero byte of a first ASCII character.
func NewReader(r io.Reader) io.Reader {
	in := bufio.NewReader(r)
	start, _ := in.Peek(4) // a read error comes back at the next Read
	var enc encoding.Encoding
	switch {
	case bytes.HasPrefix(start, []byte("\xef\xbb\xbf")):
		_, _ = in.Discard(3)
		return in
	case bytes.Equal(start, []byte("\xff\xfe\x00\x00")), bytes.Equal(start, []byte("\x00\x00\xfe\xff")):
		enc = utf32.UTF32(utf32.BigEndian, utf32.ExpectBOM)
	case len(start) < 2:
		return in
	case start[0] == 0xff && start[1] == 0xfe, start[0] != 0 && start[1] == 0:
		enc = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM)
	case start[0] == 0xfe && start[1] == 0xff, start[0] == 0 && start[1] != 0:
		enc = unicode.UTF16(unicode.BigEndian, unicode.UseBOM)
	default:
		return in
	}
	return enc.NewDecoder().Reader(in)
}

// ReadAll reads at most limit bytes of text through NewReader. In the result every
// line ends in a bare newline, and a no-break space is a space. The name is for errors.
// A file that has more bytes than that is refused unread.
func ReadAll(name string, r io.Reader, limit int) ([]byte, error) {
	if file, is := r.(fs.File); is {
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() && info.Size() > int64(limit) {
			return nil, Errorf(name, 0, "the file has %d bytes, more than the size limit of %d", info.Size(), limit)
		}
	}
	text, err := io.ReadAll(io.LimitReader(NewReader(r), int64(limit)+1))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if len(text) > limit {
		return nil, Errorf(name, 0, "the file is larger than the size limit of %d bytes", limit)
	}
	for _, change := range [][2]string{{"\r\n", "\n"}, {"\r", "\n"}, {"\u00a0", " "}} {
		if bytes.Contains(text, []byte(change[0])) {
			text = bytes.ReplaceAll(text, []byte(change[0]), []byte(change[1]))
		}
	}
	return text, nil
}
