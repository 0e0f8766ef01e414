// Package client speaks the HTTP API of a node, and defines its JSON. docs/reference/api.md describes the routes.
//
// Most programs want a [Cluster]. It takes several nodes, moves on when one fails, and gives each
// transaction an idempotency key, so that its retries are confirmed exactly once. A [Client] makes
// one request to one node, and leaves a failure to its caller.
//
// A node's refusal is an [*Error], whose Code is a fixed word. Any other failure of a submission leaves
// open whether the transaction will be confirmed, and only a retry with the same key settles that.
package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

// Client calls one node. Any number of goroutines may share it.
type Client struct {
	URL   string       // as in http://127.0.0.1:7400
	Token string       // if the node needs one
	HTTP  *http.Client // nil is http.DefaultClient
}

// Submit sends a transaction and waits until it is confirmed. Calls with the
// same key, to any node, are one transaction; with an empty key each call is a new one.
func (c *Client) Submit(ctx context.Context, key string, tx []byte) (Receipt, error) {
	return call[Receipt](ctx, c, http.MethodPost, "/v1/tx"+timeoutQuery(ctx, "?"), key, tx)
}

// Offer is Submit without the wait.
func (c *Client) Offer(ctx context.Context, key string, tx []byte) (Receipt, error) {
	return call[Receipt](ctx, c, http.MethodPost, "/v1/tx?wait=false", key, tx)
}

// Tx looks a transaction up. A key stands for the first bytes that were confirmed with it, so compare SHA256 with [Digest].
func (c *Client) Tx(ctx context.Context, id string) (Receipt, error) {
	return call[Receipt](ctx, c, http.MethodGet, "/v1/tx/"+url.PathEscape(id), "", nil)
}

// Blocks reads up to limit blocks from this node's ledger, which may lag behind the cluster's.
func (c *Client) Blocks(ctx context.Context, from uint64, limit int) (Page, error) {
	return call[Page](ctx, c, http.MethodGet, fmt.Sprintf("/v1/blocks?from=%d&limit=%d", from, limit), "", nil)
}

// LinearizableBlocks is Blocks on a ledger that holds all that any node had confirmed before the call.
func (c *Client) LinearizableBlocks(ctx context.Context, from uint64, limit int) (Page, error) {
	path := fmt.Sprintf("/v1/blocks?from=%d&limit=%d&consistency=linearizable%s", from, limit, timeoutQuery(ctx, "&"))
	return call[Page](ctx, c, http.MethodGet, path, "", nil)
}

// Status asks the node about itself.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/v1/status", "", nil)
}

// Follow calls each for every confirmed block from a height on, until ctx ends, each fails, or the node
// stops or falls silent. [Cluster.Follow] goes on from there.
func (c *Client) Follow(ctx context.Context, from uint64, each func(Block) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	watch := time.AfterFunc(longestSilence, func() { cancel(fmt.Errorf("%s has sent nothing for %v", c.URL, longestSilence)) })
	defer watch.Stop()
	response, err := c.send(ctx, http.MethodGet, fmt.Sprintf("/v1/blocks/stream?from=%d", from), "", nil)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	const longestEvent = 64 << 20
	lines := bufio.NewScanner(watched{response.Body, watch})
	lines.Buffer(nil, longestEvent)
	for lines.Scan() {
		data, isData := bytes.CutPrefix(lines.Bytes(), []byte("data: "))
		if !isData {
			continue
		}
		block, err := decode[Block](c, data)
		if err != nil {
			return cmp.Or(lines.Err(), err)
		}
		if err := each(block); err != nil {
			return err
		}
	}
	return cmp.Or(lines.Err(), errors.New("the node ended the stream"))
}

// longestSilence is three of a stream's heartbeats. Only tests change it.
var longestSilence = 45 * time.Second

// watched runs a timer only while it waits for bytes, so that a slow caller does not count against the node.
type watched struct {
	io.Reader
	timer *time.Timer
}

func (w watched) Read(p []byte) (int, error) {
	w.timer.Reset(longestSilence)
	defer w.timer.Stop()
	return w.Reader.Read(p)
}

// timeoutQuery asks the node to wait a little less than the caller will, so that its answer says why time ran out.
func timeoutQuery(ctx context.Context, separator string) string {
	deadline, set := ctx.Deadline()
	if !set {
		return ""
	}
	left := time.Until(deadline)
	return fmt.Sprintf("%stimeout=%dms", separator, max(1, min(left-min(left/10, time.Second), MaxWait).Milliseconds()))
}

// MaxWait is the longest that a node lets one request wait for a confirmation.
const MaxWait = 10 * time.Minute

// answer tells a node's answer from other JSON, which would decode to zeros and pass for one.
type answer interface{ whole() bool }

func (r Receipt) whole() bool { return r.Status == Pending || r.Status == Confirmed && r.Height > 0 }
func (p Page) whole() bool    { return p.Blocks != nil }
func (s Status) whole() bool  { return s.Members > 0 }
func (b Block) whole() bool   { return b.Txs != nil }

func decode[T answer](c *Client, text []byte) (result T, err error) {
	if err = json.Unmarshal(text, &result); err != nil || !result.whole() {
		return result, fmt.Errorf("%s does not answer as a BECP node: it sent %.100q", c.URL, bytes.TrimSpace(text))
	}
	return result, nil
}

func call[T answer](ctx context.Context, c *Client, method, path, key string, body []byte) (result T, err error) {
	response, err := c.send(ctx, method, path, key, body)
	if err != nil {
		return result, err
	}
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil {
		return result, err
	}
	return decode[T](c, text)
}

// send returns a successful response, or else the node's refusal as an *Error.
func (c *Client) send(ctx context.Context, method, path, key string, body []byte) (*http.Response, error) {
	request, err := http.NewRequestWithContext(ctx, method, strings.TrimRight(c.URL, "/")+path, bytes.NewReader(body))
	if err != nil {
		return nil, final{err}
	}
	if key != "" {
		if err := CheckKey(key); err != nil {
			return nil, final{err}
		}
		request.Header.Set("Idempotency-Key", key)
	}
	if c.Token != "" {
		request.Header.Set("Authorization", "Bearer "+c.Token)
	}
	response, err := cmp.Or(c.HTTP, http.DefaultClient).Do(request)
	if err != nil || response.StatusCode < http.StatusMultipleChoices {
		return response, err
	}
	defer response.Body.Close()
	refusal := &Error{HTTPStatus: response.StatusCode}
	if seconds, err := strconv.Atoi(response.Header.Get("Retry-After")); err == nil {
		refusal.RetryAfter = time.Duration(seconds) * time.Second
	}
	text, _ := io.ReadAll(io.LimitReader(response.Body, 1<<16)) // the status alone says enough
	if json.Unmarshal(text, refusal) != nil || refusal.Message == "" {
		refusal.Message = fmt.Sprintf("%s answered %.100q", c.URL, bytes.TrimSpace(text))
	}
	return nil, refusal
}
