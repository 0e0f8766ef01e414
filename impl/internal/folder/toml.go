package folder

import (
	"slices"
	"strings"

	"github.com/becp/becp/internal/textfile"
)

// The versions of node.toml and cluster.toml. Only a cluster file that lists later or removed members needs the second.
const (
	formatVersion = "1"
	addedVersion  = "2"
)

// table is a section of a TOML file. The top level has no name.
type table struct {
	name     string
	line     int
	settings []textfile.Setting
}

// readTables parses a TOML file and checks its version. The top level comes first.
func readTables(path string, maxBytes int, versions ...string) ([]table, error) {
	text, err := readUpTo(path, maxBytes)
	if err != nil {
		return nil, err
	}
	tables := []table{{}}
	for s, err := range textfile.TOML(path, text) {
		if err != nil {
			return nil, err
		}
		last := &tables[len(tables)-1]
		switch first, twice := last.find(s.Key); {
		case s.Table && len(tables) == maxTables:
			return nil, textfile.Errorf(path, s.Line, "more than the limit of %d members", MaxMembers)
		case s.Table:
			tables = append(tables, table{name: s.Key, line: s.Line})
		case twice:
			return nil, textfile.Errorf(path, s.Line, "%s is already set on line %d", s.Key, first.Line)
		case len(last.settings) == maxSettings:
			return nil, textfile.Errorf(path, s.Line, "more than the limit of %d keys in one table", maxSettings)
		default:
			last.settings = append(last.settings, s)
		}
	}
	version, found := tables[0].find("version")
	if !found {
		return nil, textfile.Errorf(path, 1, "no version is set; add version = %s", formatVersion)
	} else if !slices.Contains(versions, version.Value) {
		return nil, textfile.Errorf(path, version.Line, "version %s is not supported; this release reads version %s",
			textfile.Quote(version.Value), strings.Join(versions, " or "))
	}
	return tables, nil
}

const (
	maxSettings = 64
	maxTables   = MaxMembers + 2 // the top level and the rules
)

func (t *table) find(key string) (textfile.Setting, bool) {
	i := slices.IndexFunc(t.settings, func(s textfile.Setting) bool { return s.Key == key })
	if i < 0 {
		return textfile.Setting{}, false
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
		i := slices.Index(keys, s.Key)
		if i < 0 {
			return textfile.Errorf(path, s.Line, "%w", textfile.Unknown("key", s.Key, keys))
		}
		if err := fields[i].set(s.Value); err != nil {
			return textfile.Errorf(path, s.Line, "%s: %w", s.Key, err)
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
