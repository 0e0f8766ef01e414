package linear

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/becp/becp/internal/textfile"
)

const (
	historyVersion  = 1
	maxHistoryBytes = 1 << 30
)

// Save writes the history as JSON with one call on each line, and makes the file's folder.
func (h History) Save(path string) error {
	text := fmt.Appendf(nil, `{"becp-history":%d,"calls":[`, historyVersion)
	for i := range h {
		line, err := json.Marshal(&h[i])
		if err != nil {
			return err
		}
		if i > 0 {
			text = append(text, ',')
		}
		text = append(append(text, '\n'), line...)
	}
	return writeFile(path, append(text, "\n]}\n"...))
}

func writeFile(path string, content []byte) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	return os.WriteFile(path, content, 0o644)
}

// Load reads a history file.
func Load(path string) (History, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	text, err := textfile.ReadAll(path, f, maxHistoryBytes)
	if err != nil {
		return nil, err
	}
	return parse(path, text)
}

func parse(path string, text []byte) (History, error) {
	fail := func(offset int, err error) (History, error) {
		return nil, textfile.Errorf(path, 1+bytes.Count(text[:offset], []byte("\n")), "%w", err)
	}
	var file struct {
		Version json.RawMessage   `json:"becp-history"`
		Calls   []json.RawMessage `json:"calls"`
	}
	var syntax *json.SyntaxError
	switch err := json.Unmarshal(text, &file); {
	case errors.As(err, &syntax):
		return fail(max(int(syntax.Offset)-1, 0), fmt.Errorf("not valid JSON: %w", err))
	case file.Version != nil && string(file.Version) != strconv.Itoa(historyVersion):
		return fail(0, fmt.Errorf("history version %.20s is not supported; this release reads version %d", file.Version, historyVersion))
	case err != nil || file.Version == nil || file.Calls == nil:
		return fail(0, errors.New(`not a history, which has the form {"becp-history":1,"calls":[...]}`))
	}
	history, offset := make(History, len(file.Calls)), 0
	for i, raw := range file.Calls {
		offset += bytes.Index(text[offset:], raw)
		if err := history[i].decode(raw); err != nil {
			return fail(offset, fmt.Errorf("call %d: %w", i+1, err))
		}
		offset += len(raw)
	}
	return history, nil
}

func (c *Call) decode(text []byte) error {
	if !utf8.Valid(text) { // the decoder would make different values equal
		return errors.New("its text is not UTF-8; save the file as UTF-8")
	}
	// A time that is left out would make the call concurrent with all others, and so hide a violation.
	const absent = math.MinInt64
	c.Start, c.End = absent, absent
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.DisallowUnknownFields()
	err := decoder.Decode(c)
	if wrong, is := errors.AsType[*json.UnmarshalTypeError](err); is {
		key := wrong.Field[strings.LastIndex(wrong.Field, ".")+1:]
		return fmt.Errorf("%s cannot be a JSON %s", cmp.Or(key, "it"), wrong.Value)
	} else if err != nil {
		return errors.New(strings.TrimPrefix(err.Error(), "json: "))
	}
	c.Kind, c.Outcome = Kind(strings.ToLower(string(c.Kind))), Outcome(strings.ToLower(string(c.Outcome)))
	switch {
	case c.Start == absent:
		return errors.New(`it needs "start_ns"`)
	case c.End == absent && c.Outcome == OK:
		return errors.New(`an answered call needs "end_ns"`)
	case c.End == absent:
		c.End = 0
	}
	return c.validate()
}
