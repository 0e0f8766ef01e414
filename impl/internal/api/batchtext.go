package api

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/internal/textfile"
)

type batchTx struct {
	Key  json.RawMessage `json:"key"`
	Data base64Text      `json:"data"`
}

// base64Text is read from a string alone, where a []byte would also take a list of numbers.
type base64Text []byte

// UnmarshalJSON leaves b nil only for null.
func (b *base64Text) UnmarshalJSON(text []byte) (err error) {
	switch {
	case string(text) == "null":
	case text[0] != '"':
		err = errors.New("the data is not a string in base64")
	case bytes.IndexByte(text, '\\') >= 0:
		err = json.Unmarshal(text, (*[]byte)(b))
	default:
		*b, err = base64.StdEncoding.AppendDecode([]byte{}, text[1:len(text)-1])
	}
	return err
}

func parseBatch(body []byte) ([]node.Submission, error) {
	if txs, plain := parsePlainBatch(body); plain {
		return txs, nil
	}
	return parseAnyBatch(body)
}

// parsePlainBatch reads a sound batch in the form that programs write, several times
// as fast as encoding/json. It declines anything else, and leaves the refusals to parseAnyBatch.
func parsePlainBatch(rest []byte) (txs []node.Submission, plain bool) {
	skip := func(token string) (found bool) {
		rest, found = bytes.CutPrefix(bytes.TrimLeft(rest, " \t\r\n"), []byte(token))
		return found
	}
	// member returns the string, with its quotes, that follows the given name.
	member := func(name string) []byte {
		if !skip(name) || !skip(":") || !skip("") || !bytes.HasPrefix(rest, []byte(`"`)) {
			return nil
		}
		text := rest[:bytes.IndexByte(rest[1:], '"')+2]
		if rest = rest[len(text):]; len(text) < 2 || hasAnyByte(text, "\\\t\r\n") {
			return nil
		}
		return text
	}
	if !skip("{") || !skip(`"txs"`) || !skip(":") || !skip("[") {
		return nil, false
	}
	for more := true; more; more = skip(",") {
		var key []byte
		if len(txs) == client.MaxBatchTxs || !skip("{") {
			return nil, false
		}
		if skip(""); bytes.HasPrefix(rest, []byte(`"key"`)) {
			if key = member(`"key"`); key == nil || !skip(",") {
				return nil, false
			}
		}
		var data base64Text
		text, err := parseBatchKey(key)
		if encoded := member(`"data"`); err != nil || encoded == nil || data.UnmarshalJSON(encoded) != nil || !skip("}") {
			return nil, false
		}
		txs = append(txs, node.Submission{Key: text, Data: data})
	}
	return txs, skip("]") && skip("}") && skip("") && len(rest) == 0
}

// parseAnyBatch refuses what it does not know: a misspelt "key" must not pass for a transaction without one.
func parseAnyBatch(body []byte) ([]node.Submission, error) {
	const shape = `a batch is {"txs":[{"key":"optional","data":"BASE64"}]}`
	decoder := json.NewDecoder(bytes.NewReader(bytes.TrimPrefix(body, []byte("\ufeff"))))
	decoder.DisallowUnknownFields()
	expect := func(tokens ...json.Token) bool {
		for _, want := range tokens {
			if got, err := decoder.Token(); err != nil || got != want {
				return false
			}
		}
		return true
	}
	if !expect(json.Delim('{'), "txs", json.Delim('[')) {
		return nil, badRequest.because("the body does not begin as a batch in UTF-8; %s", shape)
	}
	var txs []node.Submission
	// One at a time, so that a body of a million empty items is refused before it takes their memory.
	for decoder.More() {
		if len(txs) == client.MaxBatchTxs {
			return nil, tooLarge.because("the batch is over the limit of %d transactions", client.MaxBatchTxs)
		}
		var t batchTx
		if err := decoder.Decode(&t); err != nil {
			return nil, badRequest.because("transaction %d: %.200v; %s", len(txs), err, shape)
		}
		key, err := parseBatchKey(t.Key)
		switch {
		case err != nil:
			return nil, badRequest.because("transaction %d: the key %s %v", len(txs), textfile.Quote(string(t.Key)), err)
		case t.Data == nil:
			return nil, badRequest.because(`transaction %d has no "data"; %s`, len(txs), shape)
		}
		txs = append(txs, node.Submission{Key: key, Data: t.Data})
	}
	if !expect(json.Delim(']'), json.Delim('}')) {
		return nil, badRequest.because("the batch does not end after %d transactions; %s", len(txs), shape)
	}
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, badRequest.because("something follows the batch; %s", shape)
	}
	return txs, nil
}

// parseBatchKey admits only keys that an Idempotency-Key header can carry too, so that either route can retry the other.
func parseBatchKey(raw json.RawMessage) (key string, err error) {
	switch {
	case raw == nil || string(raw) == "null":
		return "", nil
	case raw[0] != '"':
		return "", errors.New("is not a string")
	case bytes.IndexByte(raw, '\\') < 0:
		key = string(raw[1 : len(raw)-1])
	default:
		err = json.Unmarshal(raw, &key)
	}
	if err != nil || strings.ContainsRune(key, utf8.RuneError) { // JSON reads all broken text as this one character.
		return "", errors.New("is not valid UTF-8")
	}
	if err := client.CheckKey(key); err != nil {
		return "", fmt.Errorf("is refused: %w", err)
	}
	return key, nil
}

// hasAnyByte is bytes.ContainsAny, and faster for a few bytes in a long text.
func hasAnyByte(text []byte, sought string) bool {
	for i := range len(sought) {
		if bytes.IndexByte(text, sought[i]) >= 0 {
			return true
		}
	}
	return false
}
