package traces

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/becp/becp/traces/textfile"
)

const maxRulesBytes = 1 << 20

// LoadRules returns the rule set with the given name, or else the rules file at that path.
func LoadRules(nameOrPath string) (Rules, error) {
	if base := Base(strings.ToLower(nameOrPath)); slices.Contains(Bases(), base) {
		return Preset(base), nil
	}
	f, err := os.Open(nameOrPath)
	if errors.Is(err, fs.ErrNotExist) {
		return Rules{}, fmt.Errorf("%w, or the path of a rules file", textfile.Unknown("rule set", Base(nameOrPath), Bases()))
	} else if err != nil {
		return Rules{}, err
	}
	defer f.Close()
	return ReadRules(nameOrPath, f)
}

// ReadRules parses a rules file. The name is for error messages.
func ReadRules(name string, r io.Reader) (Rules, error) {
	text, err := textfile.ReadAll(name, r, maxRulesBytes)
	if err != nil {
		return Rules{}, err
	}
	// Every key and value is a keyword or a number, so TRUE is as good as true.
	settings, err := readTOML(name, bytes.ToLower(text))
	if err != nil {
		return Rules{}, err
	}
	return rulesFrom(name, settings)
}

// readTOML lists the settings of a flat TOML file with their lines, which a plain decode loses.
func readTOML(name string, text []byte) ([]setting, error) {
	var p unstable.Parser
	p.Reset(text)
	var settings []setting
	for p.NextExpression() {
		e := p.Expression()
		keys := e.Key()
		keys.Next()
		s := setting{key: string(keys.Node().Data), line: p.Shape(keys.Node().Raw).Start.Line}
		if e.Kind != unstable.KeyValue || keys.Next() {
			return nil, textfile.Errorf(name, s.line, "a rules file has no tables; write each key = value at the top level")
		}
		s.value = tomlText(e.Value())
		settings = append(settings, s)
		if len(settings) > len(ruleKeys()) {
			return settings, nil // one is unknown or repeated, and finding each line costs a scan of the file
		}
	}
	if p.Error() == nil {
		return settings, nil
	}
	line := 1
	var located *toml.DecodeError
	if errors.As(toml.Unmarshal(text, &struct{}{}), &located) {
		line, _ = located.Position()
	}
	return nil, textfile.Errorf(name, line, `not valid TOML: %w (write, for example, base = "repaired" or epsilon = 0.02)`, p.Error())
}

// tomlText spells a TOML value as a schedule file would.
func tomlText(value *unstable.Node) string {
	switch value.Kind {
	case unstable.Array:
		var items []string
		for it := value.Children(); it.Next(); {
			items = append(items, tomlText(it.Node()))
		}
		return "[" + strings.Join(items, " ") + "]"
	case unstable.InlineTable:
		return "{...}"
	case unstable.Integer:
		if n, err := strconv.ParseInt(string(value.Data), 0, 64); err == nil {
			return strconv.FormatInt(n, 10)
		}
	}
	return string(value.Data)
}

// setting is one key of a rules file or of a schedule's header.
type setting struct {
	key, value string
	line       int
}

// rulesFrom applies settings to the preset that their "base" names.
func rulesFrom(file string, settings []setting) (Rules, error) {
	seen := map[string]setting{}
	for _, s := range settings {
		if first, twice := seen[s.key]; twice {
			return Rules{}, textfile.Errorf(file, s.line, "%s is already set on line %d", s.key, first.line)
		}
		if !slices.Contains(ruleKeys(), s.key) {
			return Rules{}, textfile.Errorf(file, s.line, "%w", textfile.Unknown("key", s.key, ruleKeys()))
		}
		seen[s.key] = s
	}
	base, found := seen["base"]
	if !found {
		return Rules{}, textfile.Errorf(file, 1, `no base is set; add base = "paper", "repaired" or "quorum"`)
	}
	rules := Preset(Base(strings.Trim(base.value, `"`)))
	if err := rules.Validate(); err != nil {
		return Rules{}, textfile.Errorf(file, base.line, "%w", err)
	}
	for _, s := range settings {
		if s.key == "base" {
			continue
		}
		if err := rules.Set(s.key, s.value); err != nil {
			return Rules{}, textfile.Errorf(file, s.line, "%w", err)
		}
	}
	return rules, nil
}
