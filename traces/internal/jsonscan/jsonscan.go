// Package jsonscan reads JSON of a known shape from one line, without reflection or
// allocation. On trace lines encoding/json takes several times as long as all the checking.
//
// Keys and names match in any letter case and order. A null counts as an absent
// key, and keys that begin with "x-" are skipped.
package jsonscan

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"math/bits"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

// Scanner reads values in turn. After an error every read returns a zero value.
type Scanner struct {
	text []byte
	pos  int
	key  string // the last one read, for messages
	// Err says that the text is not JSON, has the wrong shape, or was refused.
	Err error
	// Flaw is the first value that has the right type but cannot be right. Reading goes on past it.
	Flaw error
}

// Reset starts on a new text.
func (s *Scanner) Reset(text []byte) { *s = Scanner{text: text} }

// Flawf notes a Flaw in the value just read.
func (s *Scanner) Flawf(format string, args ...any) {
	if s.Flaw == nil {
		s.Flaw = fmt.Errorf("%q %s", s.key, fmt.Sprintf(format, args...))
	}
}

// Refusef ends the reading at a value that may be right, but is too large to take.
func (s *Scanner) Refusef(format string, args ...any) { s.fail(fmt.Errorf(format, args...)) }

func (s *Scanner) fail(err error) {
	if s.Err == nil {
		s.Err = err
	}
	s.pos = len(s.text)
}

func (s *Scanner) expected(what string) {
	found := "the end of the line"
	if s.pos < len(s.text) {
		found = textfile.Quote(string(s.text[s.pos:min(s.pos+20, len(s.text))]))
	}
	s.fail(fmt.Errorf("column %d: expected %s, found %s", s.pos+1, what, found))
}

// Peek returns the next byte that is not a space, or 0.
func (s *Scanner) Peek() byte {
	for ; s.pos < len(s.text); s.pos++ {
		if c := s.text[s.pos]; c > ' ' || c != ' ' && c != '\t' {
			return c
		}
	}
	return 0
}

func (s *Scanner) take(c byte) bool {
	if s.Peek() != c {
		return false
	}
	s.pos++
	return true
}

func (s *Scanner) takeWord(word string) bool {
	if s.Peek() != word[0] || !s.at(word) {
		return false
	}
	s.pos += len(word)
	return true
}

func (s *Scanner) at(prefix string) bool {
	rest := s.text[s.pos:]
	return len(rest) >= len(prefix) && string(rest[:len(prefix)]) == prefix
}

// End demands that nothing is left.
func (s *Scanner) End() {
	if s.Peek(); s.pos < len(s.text) {
		s.expected("the end of the line")
	}
}

// Shape lists the keys of a kind of object.
type Shape struct {
	keys     []string
	compact  []spelling
	required uint32
}

// spelling is a key as a compact writer has it, with its quotes and colon.
type spelling struct {
	text        string
	start, mask uint64 // its first eight bytes, for one comparison
}

func spell(key string) spelling {
	s := spelling{text: `"` + key + `":`}
	for i := range min(len(s.text), 8) {
		s.start, s.mask = s.start|uint64(s.text[i])<<(8*i), s.mask|0xff<<(8*i)
	}
	return s
}

// NewShape takes the keys in the order in which they usually come. A final ? marks an optional one.
func NewShape(keys ...string) *Shape {
	shape := &Shape{}
	for i, key := range keys {
		key, optional := strings.CutSuffix(key, "?")
		shape.keys, shape.compact = append(shape.keys, key), append(shape.compact, spell(key))
		if !optional {
			shape.required |= 1 << i
		}
	}
	return shape
}

// Set returns keys as a bit set, for comparison with Object.Seen.
func (shape *Shape) Set(keys ...string) (set uint32) {
	for _, key := range keys {
		set |= 1 << indexFold(shape.keys, []byte(key))
	}
	return set
}

// First names the first key of a set that is not empty.
func (shape *Shape) First(set uint32) string { return shape.keys[bits.TrailingZeros32(set)] }

// Object is the progress of reading one object.
type Object struct {
	Key    string // whose value comes next
	Seen   uint32
	opened bool
	next   int // no key from this one on has been seen
}

// Next moves to the next value of an object, and reports whether there is one.
func (s *Scanner) Next(shape *Shape, o *Object) bool {
	if s.nextInOrder(shape, o) {
		return true
	}
	for s.more(&o.opened, '{', '}') {
		i := s.readKey(shape)
		if i < 0 || s.takeWord("null") {
			continue
		}
		if o.Seen&(1<<i) != 0 {
			s.fail(fmt.Errorf("the key %q comes twice", shape.keys[i]))
			return false
		}
		o.Key, o.Seen, o.next = shape.keys[i], o.Seen|1<<i, max(o.next, i+1)
		s.key = o.Key
		return true
	}
	if missing := shape.required &^ o.Seen; missing != 0 {
		s.key = shape.First(missing)
		s.Flawf("is missing")
	}
	return false
}

// nextInOrder is the quick way through Next, for keys in the usual order and without spaces.
func (s *Scanner) nextInOrder(shape *Shape, o *Object) bool {
	rest := s.text[s.pos:]
	if len(rest) < 9 || o.opened && rest[0] != ',' || !o.opened && rest[0] != '{' {
		return false
	}
	rest = rest[1:]
	start := binary.LittleEndian.Uint64(rest)
	for i := o.next; i < len(shape.compact); i++ {
		key := &shape.compact[i]
		if start&key.mask != key.start {
			continue
		}
		n := len(key.text)
		if len(rest) <= n || rest[n] <= ' ' || rest[n] == 'n' || n > 8 && string(rest[:n]) != key.text {
			return false
		}
		s.pos, s.key = s.pos+1+n, shape.keys[i]
		o.Key, o.Seen, o.next, o.opened = s.key, o.Seen|1<<i, i+1, true
		return true
	}
	return false
}

// readKey returns the index of the next key, or -1 if there is no value to read.
func (s *Scanner) readKey(shape *Shape) int {
	key := s.Text()
	if !s.take(':') {
		s.expected("a colon")
		return -1
	}
	i := indexFold(shape.keys, key)
	if i < 0 && bytes.HasPrefix(bytes.ToLower(key), []byte("x-")) {
		s.Raw()
	} else if i < 0 {
		s.fail(textfile.Unknown("key", string(key), shape.keys))
	}
	return i
}

func indexFold(names []string, name []byte) int {
	for i := range names {
		if names[i] == string(name) {
			return i
		}
	}
	for i := range names {
		if bytes.EqualFold([]byte(names[i]), name) {
			return i
		}
	}
	return -1
}

// Element moves to the next element of an array, and reports whether there is one. Opened starts false.
func (s *Scanner) Element(opened *bool) bool { return s.more(opened, '[', ']') }

func (s *Scanner) more(opened *bool, open, end byte) bool {
	switch c := s.Peek(); {
	case *opened && c == ',':
		s.pos++
		return true
	case *opened && c == end:
		s.pos++
	case *opened:
		s.expected(fmt.Sprintf("a comma or %c", end))
	case c == open:
		s.pos++
		*opened = true
		return !s.take(end)
	default:
		s.expected(string(open))
	}
	return false
}

// Raw returns any one value as it is written.
func (s *Scanner) Raw() json.RawMessage {
	var raw json.RawMessage
	decoder := json.NewDecoder(bytes.NewReader(s.text[s.pos:]))
	if decoder.Decode(&raw) != nil {
		s.expected("a JSON value")
		return nil
	}
	s.pos += int(decoder.InputOffset())
	return raw
}

// Text returns a string. It may share memory with the line.
func (s *Scanner) Text() []byte {
	if s.Peek() != '"' {
		s.expected("a string")
		return nil
	}
	rest := s.text[s.pos+1:]
	for end, c := range rest {
		if c == '"' {
			s.pos += end + 2
			return rest[:end]
		} else if c == '\\' || c < ' ' {
			break
		}
	}
	var text string
	_ = json.Unmarshal(s.Raw(), &text) // Raw has reported any fault
	return []byte(text)
}

// Name returns the index of a string among names.
func (s *Scanner) Name(names []string) int {
	name := s.Text()
	i := indexFold(names, name)
	if i < 0 {
		s.Flawf("has an %v", textfile.Unknown("value", string(name), names))
	}
	return max(i, 0)
}

// Bool returns true or false.
func (s *Scanner) Bool() bool {
	if s.takeWord("true") {
		return true
	}
	if !s.takeWord("false") {
		s.expected("true or false")
	}
	return false
}
