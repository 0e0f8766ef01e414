package folder

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/becp/becp/traces/textfile"
)

// formatVersion is the version of node.toml and cluster.toml.
const formatVersion = "1"

// setting is one key of a TOML file, with the line that a plain decode would lose.
type setting struct {
	key, value string
	line       int
}

// table is a section of a TOML file. The top level has no name.
type table struct {
	name     string
	line     int
	settings []setting
}

// readTables parses a TOML file and checks its version. The top level comes first.
func readTables(path string) ([]table, error) {
	text, err := readText(path)
	if err != nil {
		return nil, err
	}
	var p unstable.Parser
	p.Reset(text)
	tables := []table{{}}
	for p.NextExpression() {
		e := p.Expression()
		var parts []string
		line := 0
		for keys := e.Key(); keys.Next(); {
			parts = append(parts, strings.ToLower(string(keys.Node().Data)))
			line = p.Shape(keys.Node().Raw).Start.Line
		}
		name, last := strings.Join(parts, "."), &tables[len(tables)-1]
		if e.Kind != unstable.KeyValue {
			tables = append(tables, table{name: name, line: line})
		} else if first, twice := last.find(name); twice {
			return nil, textfile.Errorf(path, line, "%s is already set on line %d", name, first.line)
		} else if len(last.settings) == maxSettings {
			return nil, textfile.Errorf(path, line, "more than the limit of %d keys in one table", maxSettings)
		} else {
			last.settings = append(last.settings, setting{name, valueText(e.Value()), line})
		}
		if len(tables) > maxTables {
			return nil, textfile.Errorf(path, line, "more than the limit of %d members", MaxMembers)
		}
	}
	if p.Error() != nil {
		line := 0
		var located *toml.DecodeError
		if errors.As(toml.Unmarshal(text, &struct{}{}), &located) {
			line, _ = located.Position()
		}
		return nil, textfile.Errorf(path, line, "not valid TOML: %w", p.Error())
	}
	version, found := tables[0].find("version")
	if !found {
		return nil, textfile.Errorf(path, 1, "no version is set; add version = %s", formatVersion)
	} else if version.value != formatVersion {
		return nil, textfile.Errorf(path, version.line, "version %s is not supported; this release reads version %s",
			textfile.Quote(version.value), formatVersion)
	}
	return tables, nil
}

const (
	maxSettings = 64
	maxTables   = MaxMembers + 2 // the top level and the rules
)

func valueText(value *unstable.Node) string {
	switch value.Kind {
	case unstable.Array:
		var items []string
		for it := value.Children(); it.Next(); {
			items = append(items, valueText(it.Node()))
		}
		return "[" + strings.Join(items, " ") + "]"
	case unstable.InlineTable:
		return "{...}"
	case unstable.Integer:
		if n, err := strconv.ParseInt(string(value.Data), 0, 64); err == nil {
			return strconv.FormatInt(n, 10)
		}
	}
	return strings.TrimSpace(string(value.Data))
}

func (t *table) find(key string) (setting, bool) {
	i := slices.IndexFunc(t.settings, func(s setting) bool { return s.key == key })
	if i < 0 {
		return setting{}, false
	}
	return t.settings[i], true
}

// field binds a key to the function that takes its value.
type field struct {
	key      string
	required bool
	set      func(value string) error
}

var versionField = field{key: "version", set: func(string) error { return nil }} // readTables checks it

// decode hands each setting to its field.
func (t *table) decode(path string, fields ...field) error {
	var keys []string
	for _, f := range fields {
		keys = append(keys, f.key)
	}
	for _, s := range t.settings {
		i := slices.Index(keys, s.key)
		if i < 0 {
			return textfile.Errorf(path, s.line, "%w", textfile.Unknown("key", s.key, keys))
		}
		if err := fields[i].set(s.value); err != nil {
			return textfile.Errorf(path, s.line, "%s: %w", s.key, err)
		}
	}
	for _, f := range fields {
		if _, found := t.find(f.key); f.required && !found {
			return textfile.Errorf(path, t.line, "%s is not set", f.key)
		}
	}
	return nil
}

func parsed[T any](into *T, parse func(string) (T, error)) func(string) error {
	return func(value string) (err error) {
		*into, err = parse(value)
		return err
	}
}

func verbatim(value string) (string, error) { return value, nil }
