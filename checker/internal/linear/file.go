package linear

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/becp/becp/traces/textfile"
)

const (
	historyVersion = 1
	// maxHistoryBytes is the size limit of a history file.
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
	fail := func(offset int64, err error) (History, error) {
		line := 1 + bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n"))
		return nil, textfile.Errorf(path, line, "%s", strings.TrimPrefix(err.Error(), "json: "))
	}
	var file struct {
		Version *int              `json:"becp-history"`
		Calls   []json.RawMessage `json:"calls"`
	}
	var syntax *json.SyntaxError
	switch err := json.Unmarshal(text, &file); {
	case errors.As(err, &syntax):
		return fail(syntax.Offset, fmt.Errorf("not valid JSON: %w", err))
	case err != nil || file.Version == nil:
		return fail(0, errors.New(`not a history, which has the form {"becp-history":1,"calls":[...]}`))
	case *file.Version != historyVersion:
		return fail(0, fmt.Errorf("history version %d is not supported; this release reads version %d", *file.Version, historyVersion))
	}
	history, offset := make(History, len(file.Calls)), 0
	for i, raw := range file.Calls {
		offset += bytes.Index(text[offset:], raw)
		if err := history[i].decode(bytes.NewReader(raw)); err != nil {
			return fail(int64(offset), fmt.Errorf("%w, in call %d", err, i+1))
		}
		offset += len(raw)
	}
	return history, nil
}

func (c *Call) decode(r io.Reader) error {
	decoder := json.NewDecoder(r)
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(c); err != nil {
		return err
	}
	c.Kind, c.Outcome = Kind(strings.ToLower(string(c.Kind))), Outcome(strings.ToLower(string(c.Outcome)))
	return c.validate()
}
