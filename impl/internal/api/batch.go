package api

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/internal/textfile"
)

// txsPerPlace of a batch count as one waiting request, which bounds the tickets that wait.
const txsPerPlace = 64

// submitBatch gives each transaction its own result, so the answer is 200 even if some are refused.
// Any other answer promises nothing about those without a key.
func (s *Server) submitBatch(w http.ResponseWriter, r *http.Request) error {
	q := parseQuery(r, "wait", "timeout")
	wait, timeout := q.flag("wait", true), q.timeout()
	if q.err != nil {
		return q.err
	}
	// To ignore it would let a client believe that a retry is safe.
	if r.Header.Values("Idempotency-Key") != nil {
		return badRequest.because(`a batch takes no Idempotency-Key header; give each transaction its own "key"`)
	}
	var results []node.Submitted
	var places int64
	defer func() { s.waiting.Release(places) }()
	err := s.upload(r, client.MaxBatchBytes, "batch", func(body []byte) error {
		txs, err := parseBatch(body)
		if err != nil {
			return err
		}
		needed := int64(1 + len(txs)/txsPerPlace)
		if !s.waiting.TryAcquire(needed) {
			return busy.because("the limit of %d waiting requests is reached", maxWaiting)
		}
		places = needed
		results, err = s.cfg.Node.SubmitBatch(txs)
		return err
	})
	if err != nil {
		return err
	}
	if wait {
		s.awaitBatch(r.Context(), results, timeout)
	}
	if err := acceptBatch(r.Context(), results); err != nil {
		return err
	}
	return s.writeResults(w, r, results)
}

func (s *Server) awaitBatch(ctx context.Context, results []node.Submitted, timeout time.Duration) {
	start := time.Now()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for _, result := range results {
		if result.Err == nil {
			if _, err := result.Ticket.Wait(ctx); err != nil && !errors.Is(err, node.ErrKeyReused) {
				return
			}
		}
	}
	s.metrics.confirmation.Observe(time.Since(start).Seconds())
}

// ended makes a ticket's methods poll.
var ended = func() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	cancel()
	return ctx
}()

// acceptBatch sees every unconfirmed transaction onto the disk, since "pending" is a promise.
// It starts all the writes before it waits for one, or each would take a commit of its own.
func acceptBatch(ctx context.Context, results []node.Submitted) error {
	if errors.Is(context.Cause(ctx), node.ErrStopped) { // The server is stopping, and the node still runs.
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), time.Second)
		defer cancel()
	} else if err := ctx.Err(); err != nil {
		return err
	}
	var unsaved []*node.Ticket
	for _, result := range results {
		if result.Err == nil && result.Ticket.Accept(ended) != nil {
			unsaved = append(unsaved, result.Ticket)
		}
	}
	for _, ticket := range unsaved {
		if err := ticket.Accept(ctx); err != nil && !errors.Is(err, node.ErrKeyReused) {
			return err
		}
	}
	return nil
}

// writeResults spells out a client.BatchResult for each transaction.
func (s *Server) writeResults(w http.ResponseWriter, r *http.Request, results []node.Submitted) error {
	text := append(make([]byte, 0, receiptBytes*(1+len(results))), `{"results":[`...)
	for i, result := range results {
		if i > 0 {
			text = append(text, ',')
		}
		receipt, err := node.Receipt{}, result.Err
		if err == nil {
			receipt, err = result.Ticket.Wait(ended)
		}
		switch {
		case err == nil:
			text = appendReceipt(text, receipt)
		case result.Err == nil && !errors.Is(err, node.ErrKeyReused):
			text = append(hex.AppendEncode(append(text, `{"id":"`...), receipt.ID[:]), `","status":"pending"}`...)
		default:
			refusal, err := json.Marshal(s.refusalFor(r, err))
			if err != nil {
				return err
			}
			text = append(append(text, `{"status":"refused",`...), refusal[1:]...)
		}
	}
	w.Header().Set("Content-Type", "application/json")
	_, err := w.Write(append(text, "]}\n"...))
	return err
}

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

// parseBatch refuses what it does not know: a misspelt "key" must not pass for a transaction without one.
func parseBatch(body []byte) ([]node.Submission, error) {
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
