package textfile

import (
	"bytes"
	"errors"
	"iter"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2/unstable"
)

// Setting is a key with its value, or the heading of a table.
type Setting struct {
	Key   string // in lower case, with dots between its parts
	Value string // without quotes; a list is "[a b]"
	Table bool
	Line  int
}

// TOML yields the settings of a TOML text in order, with the lines that a plain
// decode loses. It ends at the first error. The name is for errors.
func TOML(name string, text []byte) iter.Seq2[Setting, error] {
	// A comment may be in any code page.
	const notUTF8 = "\ufffd"
	text = slices.Clip(bytes.ToValidUTF8(text, []byte(notUTF8))) // the parser finds offsets by capacity
	return func(yield func(Setting, error) bool) {
		var p unstable.Parser
		p.Reset(text)
		line, counted := 1, 0 // the parser would count from the top for every key
		for p.NextExpression() {
			e := p.Expression()
			var parts []string
			for keys := e.Key(); keys.Next(); {
				parts = append(parts, string(keys.Node().Data))
				offset := int(keys.Node().Raw.Offset)
				line, counted = line+bytes.Count(text[counted:offset], []byte("\n")), offset
			}
			s := Setting{Key: strings.ToLower(strings.Join(parts, ".")), Table: e.Kind != unstable.KeyValue, Line: line}
			if !s.Table {
				s.Value = tomlValue(e.Value())
			}
			if strings.Contains(s.Value, notUTF8) {
				yield(s, Errorf(name, line, "the value is in an unknown encoding; save the file as UTF-8"))
				return
			}
			if !yield(s, nil) {
				return
			}
		}
		if p.Error() != nil {
			var located *unstable.ParserError
			if errors.As(p.Error(), &located) {
				line = p.Shape(p.Range(located.Highlight)).Start.Line
			}
			yield(Setting{}, Errorf(name, line, `not valid TOML: %w (write key = "text" or key = 0.5)`, p.Error()))
		}
	}
}

func tomlValue(value *unstable.Node) string {
	text := string(value.Data)
	switch value.Kind {
	case unstable.Array:
		var items []string
		for it := value.Children(); it.Next(); {
			if it.Node().Kind == unstable.Array {
				return "[[...]]" // no setting takes one, and spelling out deep ones is quadratic
			}
			items = append(items, tomlValue(it.Node()))
		}
		return "[" + strings.Join(items, " ") + "]"
	case unstable.InlineTable:
		return "{...}"
	case unstable.Integer:
		if n, err := strconv.ParseInt(text, 0, 64); err == nil {
			return strconv.FormatInt(n, 10)
		}
	case unstable.Float:
		return strings.ReplaceAll(text, "_", "")
	}
	return strings.TrimSpace(text)
}
