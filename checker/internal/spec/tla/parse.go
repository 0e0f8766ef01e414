package tla

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/becp/becp/internal/textfile"
)

// deepest bounds the nesting of a value, and so the parser's stack.
const deepest = 64

// scanner splits text into the tokens of TLA+ values and TLC configurations.
type scanner struct {
	rest  string
	token string // "" at the end
	line  int    // of the token
	depth int
	err   error

	printed   bool // by a checker, and tla-checker prints Booleans in lower case
	onComment func(line int, text string)
}

func newScanner(text string, onComment func(int, string)) *scanner {
	s := &scanner{rest: text, line: 1, onComment: onComment}
	s.advance()
	return s
}

// fail keeps the first error, and ends the input.
func (s *scanner) fail(format string, args ...any) {
	if s.err == nil {
		s.err = fmt.Errorf(format, args...)
	}
	s.rest, s.token = "", ""
}

func isWordByte(c byte) bool {
	return c == '_' || c >= '0' && c <= '9' || c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z'
}

// advance moves to the next token, and returns the one that it leaves.
func (s *scanner) advance() string {
	s.skipSpace()
	left, length := s.token, 0
	switch {
	case s.rest == "":
	case isWordByte(s.rest[0]):
		for length < len(s.rest) && isWordByte(s.rest[length]) {
			length++
		}
	case s.rest[0] == '"':
		if length = 2 + strings.IndexAny(s.rest[1:], "\"\\\n"); length == 1 || s.rest[length-1] != '"' {
			s.fail("a string must end on its line, and hold no backslash")
			length = 0
		}
	default:
		_, length = utf8.DecodeRuneInString(s.rest)
		for _, symbol := range []string{"<<", ">>", "|->", ":>", "@@", "..", `/\`, "<-"} {
			if strings.HasPrefix(s.rest, symbol) {
				length = len(symbol)
			}
		}
	}
	s.token, s.rest = s.rest[:length], s.rest[length:]
	return left
}

func (s *scanner) skipSpace() {
	for s.rest != "" {
		length := 1
		switch {
		case strings.IndexByte(" \t\r\n\f", s.rest[0]) >= 0:
		case strings.HasPrefix(s.rest, `\*`):
			comment, _, _ := strings.Cut(s.rest, "\n")
			if length = len(comment); s.onComment != nil {
				s.onComment(s.line, comment[2:])
			}
		case strings.HasPrefix(s.rest, "(*"):
			if length = blockCommentLength(s.rest); length == 0 {
				s.fail("the comment that opens here is never closed with *)")
			}
		default:
			return
		}
		s.line += strings.Count(s.rest[:length], "\n")
		s.rest = s.rest[length:]
	}
}

// blockCommentLength returns 0 if the comment does not end. Comments nest.
func blockCommentLength(text string) int {
	open := 0
	for i := 0; i+1 < len(text); i++ {
		switch text[i : i+2] {
		case "(*":
			open, i = open+1, i+1
		case "*)":
			if open, i = open-1, i+1; open == 0 {
				return i + 1
			}
		}
	}
	return 0
}

func (s *scanner) accept(token string) bool {
	if s.token != token {
		return false
	}
	s.advance()
	return true
}

func (s *scanner) expect(token string) {
	if !s.accept(token) {
		s.unexpected(strconv.Quote(token))
	}
}

func (s *scanner) unexpected(wanted string) {
	if s.token == "" {
		s.fail("the text ends where %s should be", wanted)
	}
	s.fail("found %s where %s should be", textfile.Quote(s.token), wanted)
}

// list reads items up to and including the closing token.
func (s *scanner) list(separator, closer string, item func()) {
	for first := true; s.err == nil && !s.accept(closer); first = false {
		if !first && !s.accept(separator) {
			s.unexpected(fmt.Sprintf("%q or %q", separator, closer))
		}
		item()
	}
}

func (s *scanner) value() Value {
	if s.depth++; s.depth > deepest {
		s.fail("values are nested deeper than the limit of %d", deepest)
	}
	defer func() { s.depth-- }()
	var (
		items []Value
		pairs []Pair
	)
	item := func() { items = append(items, s.value()) }
	switch {
	case s.accept("{"):
		s.list(",", "}", item)
		return Set(items...)
	case s.accept("<<"):
		s.list(",", ">>", item)
		return Sequence(items...)
	case s.accept("["):
		s.list(",", "]", func() {
			name := s.advance()
			s.expect("|->")
			pairs = append(pairs, Field(name, s.value()))
		})
		return Function(pairs...)
	case s.accept("("):
		s.list("@@", ")", func() {
			key := s.value()
			s.expect(":>")
			pairs = append(pairs, Pair{key, s.value()})
		})
		return Function(pairs...)
	case s.token == "TRUE", s.token == "FALSE", s.printed && (s.token == "true" || s.token == "false"):
		return Bool(strings.EqualFold(s.advance(), "true"))
	case strings.HasPrefix(s.token, `"`):
		return String(strings.Trim(s.advance(), `"`))
	}
	return Int(s.integer())
}

func (s *scanner) integer() int64 {
	sign := int64(1)
	if s.accept("-") {
		sign = -1
	}
	n, err := strconv.ParseInt(s.token, 10, 32)
	if errors.Is(err, strconv.ErrRange) {
		s.fail("%s is above TLC's limit for a number, 2^31-1", textfile.Quote(s.token))
	} else if err != nil {
		s.unexpected("a number, TRUE, FALSE or a set")
	}
	s.advance()
	return sign * n
}

// ParseState reads "name = value" for each variable, as either checker prints a state, into a record.
func ParseState(text string) (Value, error) {
	s := newScanner(text, nil)
	s.printed = true
	var variables []Pair
	for s.token != "" {
		s.accept(`/\`)
		name := s.advance()
		s.expect("=")
		variables = append(variables, Field(name, s.value()))
	}
	if s.err != nil {
		return Value{}, fmt.Errorf("the checker printed a state that cannot be read: %w, in %s", s.err, text)
	}
	return Function(variables...), nil
}
