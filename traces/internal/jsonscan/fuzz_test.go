package jsonscan

import (
	"bytes"
	"encoding/json"
	"math"
	"math/big"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/internal/fuzztest"
)

// sample has a field of each type that a Scanner reads.
type sample struct {
	Number uint64
	Text   string
	Flag   bool
	List   []int
}

var sampleShape = NewShape("n", "text?", "flag?", "a_long_list?")

func scan(line []byte) (v sample, ok bool) {
	var s Scanner
	s.Reset(line)
	for o := (Object{}); s.Next(sampleShape, &o); {
		switch o.Key {
		case "n":
			v.Number = s.Uint(math.MaxUint64)
		case "text":
			v.Text = string(s.Text())
		case "flag":
			v.Flag = s.Bool()
		default:
			for opened := false; s.Element(&opened); {
				v.List = append(v.List, s.Int(-1, 1000))
			}
		}
	}
	s.End()
	return v, s.Err == nil && s.Flaw == nil
}

// exact reads a whole number with no float in between. Only one below 2^53 may have a point or an exponent.
func exact(raw json.RawMessage) (n *big.Int, ok bool) {
	var number json.Number
	if json.Unmarshal(raw, &number) != nil || len(number) > longestFloat {
		return nil, false
	}
	if _, exponent, _ := strings.Cut(strings.ToLower(string(number)), "e"); len(strings.TrimLeft(exponent, "+-")) > 3 {
		return nil, false
	}
	r, ok := new(big.Rat).SetString(string(number))
	if !ok || !r.IsInt() {
		return nil, false
	}
	return r.Num(), !strings.ContainsAny(string(number), ".eE") || r.Num().BitLen() <= 53
}

func (v *sample) set(key string, raw json.RawMessage) bool {
	switch key {
	case "n":
		n, ok := exact(raw)
		if ok = ok && n.IsUint64(); ok {
			v.Number = n.Uint64()
		}
		return ok
	case "text":
		return json.Unmarshal(raw, &v.Text) == nil
	case "flag":
		return json.Unmarshal(raw, &v.Flag) == nil
	}
	var items []json.RawMessage
	err := json.Unmarshal(raw, &items)
	for _, item := range items {
		n, ok := exact(item)
		if !ok || !n.IsInt64() || n.Int64() < -1 || n.Int64() > 1000 {
			return false
		}
		v.List = append(v.List, int(n.Int64()))
	}
	return err == nil
}

// decode is scan by way of encoding/json.
func decode(line []byte) (v sample, ok bool) {
	d := json.NewDecoder(bytes.NewReader(line))
	if open, _ := d.Token(); !json.Valid(line) || open != json.Delim('{') {
		return v, false
	}
	seen := map[string]bool{}
	for d.More() {
		token, _ := d.Token()
		var raw json.RawMessage
		_ = d.Decode(&raw) // the line is valid
		key, known := token.(string), false
		for _, name := range sampleShape.keys {
			if strings.EqualFold(name, key) {
				key, known = name, true
			}
		}
		switch {
		case !known && !strings.HasPrefix(strings.ToLower(key), "x-"):
			return v, false
		case !known || string(raw) == "null":
		case seen[key] || !v.set(key, raw):
			return v, false
		default:
			seen[key] = true
		}
	}
	return v, seen["n"]
}

func FuzzAgainstEncodingJSON(f *testing.F) {
	fuzztest.Prepare(f)
	for _, number := range []string{
		"0", "-0", "7", "007", "+7", "7.", ".7e1", "7.0", "70e-1", "7.5", "7.0000000000000000001", "1e-400", "0e9", "-1", `"7"`, `"07"`, `"0x1p2"`, `""`,
		"18446744073709551615", "18446744073709551616", "9007199254740992.0", "9007199254740991.0", "null", "true", strconv.Quote("1_0"),
	} {
		f.Add([]byte(`{"n":` + number + `,"a_long_list":[1,` + number + `]}`))
	}
	for _, line := range []string{
		`{"n":1,"text":"a\"\u00e9","flag":true,"a_long_list":[]}`, ` { "FLAG" : false , "x-y" : [{}] , "\u006e" : 1 } `, "{\"n\":1,\"text\":\"a\tb\"}",
		`{"n":1,"n":2}`, `{"n":1,"text":null,"text":"b"}`, `{"n":1,}`, `{"n":1}}`, `{"n":1,"a_long_lisp":[]}`, `{"n":1,"a_long_list":[1,]}`, `{}`, `[]`, ``,
	} {
		f.Add([]byte(line))
	}
	f.Fuzz(func(t *testing.T, line []byte) {
		got, accepted := scan(line)
		// A line has no line ends, and encoding/json replaces bytes that are not UTF-8, which a Scanner passes on.
		if bytes.ContainsAny(line, "\r\n") || !utf8.Valid(line) {
			return
		}
		want, valid := decode(line)
		require.Equal(t, valid, accepted, "%s", line)
		if valid {
			require.Equal(t, want, got, "%s", line)
		}
	})
}
