package jsonscan

import (
	"bytes"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

// jsonNumber has short exponents only, since exact arithmetic is slow on long ones.
var jsonNumber = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,3})?$`)

const longestFloat = 64

// Uint returns a whole number from 0 to most, written as a number or as a string.
func (s *Scanner) Uint(most uint64) uint64 {
	if n, plain := s.plainInteger(); plain && n <= most {
		return n
	} else if plain {
		s.Flawf("is %d, which is above the limit of %d", n, most)
		return 0
	}
	n, negative := s.anyInteger()
	if negative || n > most {
		s.Flawf("is not from 0 to the limit of %d", most)
		return 0
	}
	return n
}

// Int returns a whole number from least to most.
func (s *Scanner) Int(least, most int) int {
	magnitude, plain := s.plainInteger()
	negative := false
	if !plain {
		magnitude, negative = s.anyInteger()
	}
	n := int(min(magnitude, math.MaxInt))
	if negative {
		n = -n
	}
	if n < least || n > most {
		s.Flawf("is %d, which is not from %d to %d", n, least, most)
		return least
	}
	return n
}

// plainInteger reads digits that cannot overflow and are all of a value, or else nothing.
func (s *Scanner) plainInteger() (n uint64, plain bool) {
	const safeDigits = 19
	for i, c := range s.text[s.pos:] {
		if c-'0' <= 9 {
			n = n*10 + uint64(c-'0')
			continue
		}
		if plain = (i == 1 || i > 1 && s.text[s.pos] != '0') && i <= safeDigits && (c == ',' || c == '}' || c == ']'); plain {
			s.pos += i
		}
		break
	}
	return n, plain
}

func (s *Scanner) anyInteger() (n uint64, negative bool) {
	var text []byte
	if s.Peek() == '"' {
		text = s.Text()
	} else if n, plain := s.plainInteger(); plain {
		return n, false
	} else {
		rest := s.text[s.pos:]
		text = rest[:len(rest)-len(bytes.TrimLeft(rest, "0123456789+-.eE"))]
		if s.pos += len(text); len(text) == 0 {
			s.expected("a number")
		}
	}
	digits, negative := strings.CutPrefix(string(text), "-")
	if n, err := strconv.ParseUint(digits, 10, 64); err == nil && (digits[0] != '0' || len(digits) == 1) {
		return n, negative && n > 0
	}
	// Some writers hold every number as a float, and write 3 as 3.0. Reading it as one would round 3.0000000000000001 too.
	if len(text) <= longestFloat && jsonNumber.Match(text) {
		if x, ok := new(big.Rat).SetString(digits); ok && x.IsInt() && x.Num().BitLen() <= 53 {
			return x.Num().Uint64(), negative && x.Sign() > 0
		}
	}
	s.Flawf("is %s, which is not exactly a whole number of 64 bits", textfile.Quote(string(text)))
	return 0, false
}
