package traces

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"

	"github.com/becp/becp/internal/textfile"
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
	var settings []textfile.Setting
	// Every key and value is a keyword or a number, so TRUE is as good as true.
	for s, err := range textfile.TOML(name, bytes.ToLower(text)) {
		if err != nil {
			return Rules{}, err
		}
		if s.Table || strings.Contains(s.Key, ".") {
			return Rules{}, textfile.Errorf(name, s.Line, "a rules file has no tables; write each key = value at the top level")
		}
		settings = append(settings, s)
	}
	return rulesFrom(name, settings)
}

// rulesFrom applies settings to the preset that their "base" names.
func rulesFrom(file string, settings []textfile.Setting) (Rules, error) {
	seen := map[string]textfile.Setting{}
	for _, s := range settings {
		if first, twice := seen[s.Key]; twice {
			return Rules{}, textfile.Errorf(file, s.Line, "%s is already set on line %d", s.Key, first.Line)
		}
		if !slices.Contains(ruleKeys(), s.Key) {
			return Rules{}, textfile.Errorf(file, s.Line, "%w", textfile.Unknown("key", s.Key, ruleKeys()))
		}
		seen[s.Key] = s
	}
	base, found := seen["base"]
	if !found {
		return Rules{}, textfile.Errorf(file, 1, `no base is set; add base = "paper", "repaired" or "quorum"`)
	}
	rules := Preset(Base(strings.Trim(base.Value, `"`)))
	if err := rules.Validate(); err != nil {
		return Rules{}, textfile.Errorf(file, base.Line, "%w", err)
	}
	for _, s := range settings {
		if s.Key == "base" {
			continue
		}
		if err := rules.Set(s.Key, s.Value); err != nil {
			return Rules{}, textfile.Errorf(file, s.Line, "%w", err)
		}
	}
	return rules, nil
}
