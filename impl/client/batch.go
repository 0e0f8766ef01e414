package client

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"unicode/utf8"
)

// The limits of a batch.
const (
	MaxBatchTxs   = 8192
	MaxBatchBytes = 4 << 20 // of its JSON, in which data takes a third more
)

// BatchTx is one transaction of a batch. An empty Key is none.
type BatchTx struct {
	Key  string `json:"key,omitempty"`
	Data []byte `json:"data"`
}

// Refused is the status of a transaction of a batch that will not be confirmed through that request.
const Refused TxStatus = "refused"

// BatchResult is what became of one transaction of a batch. One that is Pending is on the
// node's disk, and will be confirmed once. One that is Refused has the Code and Message of an Error.
type BatchResult struct {
	ID      string   `json:"id,omitempty"`
	Status  TxStatus `json:"status"`
	Height  uint64   `json:"height"`
	Index   int      `json:"index"`
	Code    string   `json:"code,omitempty"`
	Message string   `json:"error,omitempty"`
}

type batchAnswer struct {
	Results []BatchResult `json:"results"`
}

func (a batchAnswer) whole() bool { return a.Results != nil }

// SubmitBatch sends many transactions in one request, and waits until they are confirmed.
// It returns a result for each, in order. A batch is not atomic: check every Status.
func (c *Client) SubmitBatch(ctx context.Context, txs []BatchTx) ([]BatchResult, error) {
	return c.batch(ctx, timeoutQuery(ctx, "?"), txs)
}

// OfferBatch is SubmitBatch without the wait.
func (c *Client) OfferBatch(ctx context.Context, txs []BatchTx) ([]BatchResult, error) {
	return c.batch(ctx, "?wait=false", txs)
}

func (c *Client) batch(ctx context.Context, query string, txs []BatchTx) ([]BatchResult, error) {
	sent := make([]BatchTx, len(txs))
	for i, t := range txs {
		// JSON would replace the stray bytes, and so make two keys one.
		if !utf8.ValidString(t.Key) {
			return nil, final{fmt.Errorf("the key of transaction %d is not UTF-8", i)}
		}
		if err := CheckKey(t.Key); err != nil && t.Key != "" {
			return nil, final{fmt.Errorf("transaction %d: %w", i, err)}
		}
		if sent[i] = t; t.Data == nil {
			sent[i].Data = []byte{}
		}
	}
	body, err := json.Marshal(map[string][]BatchTx{"txs": sent})
	if err != nil {
		return nil, err
	}
	answer, err := call[batchAnswer](ctx, c, http.MethodPost, "/v1/batch"+query, "", body)
	if err == nil && len(answer.Results) != len(txs) {
		return nil, fmt.Errorf("%s gave %d results for %d transactions", c.URL, len(answer.Results), len(txs))
	}
	return answer.Results, err
}
