package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"
)

const (
	defaultPatience = 5 * time.Second
	firstPause      = 50 * time.Millisecond
	longestPause    = 2 * time.Second
)

// Cluster calls any of several nodes. It stays with one while that works, and else tries the others
// in turn until the context ends, so give that a deadline. Any number of goroutines may share it.
type Cluster struct {
	Nodes []*Client // each with its own token
	// Patience is how long a node may take before the next is tried. It doubles
	// each time that all have failed, up to 16 times over. 0 is five seconds.
	Patience time.Duration
	// OnRetry, unless it is nil, hears of each failure that leads to another try.
	OnRetry func(node *Client, err error)

	current atomic.Uint32
}

// NewCluster returns a Cluster of nodes that need no token.
func NewCluster(urls ...string) *Cluster {
	c := &Cluster{}
	for _, url := range urls {
		c.Nodes = append(c.Nodes, &Client{URL: url})
	}
	return c
}

// SubmitError is the failure of a Cluster's submission. An earlier try may yet be confirmed,
// so to settle it, send the same bytes again with the same Keys.
type SubmitError struct {
	Keys []string // one for each transaction
	Err  error
}

func (e *SubmitError) Error() string { return e.Err.Error() }
func (e *SubmitError) Unwrap() error { return e.Err }

// Submit sends a transaction, and waits until it is confirmed. With an empty key it makes one
// up, so that its retries are one transaction and each call is a new one. An error is a *SubmitError.
func (c *Cluster) Submit(ctx context.Context, key string, tx []byte) (Receipt, error) {
	return c.submit(ctx, (*Client).Submit, key, tx)
}

// Offer is Submit without the wait.
func (c *Cluster) Offer(ctx context.Context, key string, tx []byte) (Receipt, error) {
	return c.submit(ctx, (*Client).Offer, key, tx)
}

func (c *Cluster) submit(ctx context.Context, send func(*Client, context.Context, string, []byte) (Receipt, error), key string, tx []byte) (Receipt, error) {
	if key == "" {
		key = rand.Text()
	}
	receipt, err := retry(ctx, c, func(ctx context.Context, node *Client) (Receipt, error) { return send(node, ctx, key, tx) })
	if err != nil {
		return receipt, &SubmitError{[]string{key}, err}
	}
	return receipt, nil
}

// SubmitBatch is Submit for many transactions. It returns once each is confirmed or
// refused for good. With an error it returns the results so far; one that no node has answered has no Status.
func (c *Cluster) SubmitBatch(ctx context.Context, txs []BatchTx) ([]BatchResult, error) {
	return c.batch(ctx, txs, true)
}

// OfferBatch is SubmitBatch without the wait.
func (c *Cluster) OfferBatch(ctx context.Context, txs []BatchTx) ([]BatchResult, error) {
	return c.batch(ctx, txs, false)
}

func (c *Cluster) batch(ctx context.Context, txs []BatchTx, wait bool) ([]BatchResult, error) {
	keys, results, open := make([]string, len(txs)), make([]BatchResult, len(txs)), make([]int, len(txs))
	for i, t := range txs {
		keys[i], open[i] = cmp.Or(t.Key, rand.Text()), i
	}
	send := (*Client).OfferBatch
	if wait {
		send = (*Client).SubmitBatch
	}
	_, err := retry(ctx, c, func(ctx context.Context, node *Client) ([]BatchResult, error) {
		rest := make([]BatchTx, len(open))
		for n, i := range open {
			rest[n] = BatchTx{keys[i], txs[i].Data}
		}
		answers, err := send(node, ctx, rest)
		for n, answer := range answers {
			results[open[n]] = answer
		}
		if err != nil {
			return nil, err
		}
		open = slices.DeleteFunc(open, func(i int) bool { return results[i].isFinal(wait) })
		if len(open) > 0 {
			return nil, fmt.Errorf("%d transactions of the batch are still open at %s", len(open), node.URL)
		}
		return results, nil
	})
	if err != nil {
		return results, &SubmitError{keys, err}
	}
	return results, nil
}

func (r *BatchResult) isFinal(wait bool) bool {
	if r.Status == Refused {
		return slices.Contains([]string{"bad-request", "too-large", "key-reused"}, r.Code)
	}
	return r.Status == Confirmed || !wait
}

// Tx looks a transaction up. It is not found only if no node knows it.
func (c *Cluster) Tx(ctx context.Context, id string) (Receipt, error) {
	return retry(ctx, c, func(ctx context.Context, node *Client) (Receipt, error) { return node.Tx(ctx, id) })
}

// Blocks reads from some node's ledger, which may be shorter than the one that the last call read.
func (c *Cluster) Blocks(ctx context.Context, from uint64, limit int) (Page, error) {
	return retry(ctx, c, func(ctx context.Context, node *Client) (Page, error) { return node.Blocks(ctx, from, limit) })
}

// LinearizableBlocks is Blocks on a ledger that holds all that any node had confirmed before the call.
func (c *Cluster) LinearizableBlocks(ctx context.Context, from uint64, limit int) (Page, error) {
	return retry(ctx, c, func(ctx context.Context, node *Client) (Page, error) {
		return node.LinearizableBlocks(ctx, from, limit)
	})
}

// Status asks some node about itself.
func (c *Cluster) Status(ctx context.Context) (Status, error) {
	return retry(ctx, c, func(ctx context.Context, node *Client) (Status, error) { return node.Status(ctx) })
}

// Follow calls each once for every confirmed block from a height on, in order, across restarts and
// from whichever node is up. It ends when ctx does, when each fails, or at a block that is not the child of the last.
func (c *Cluster) Follow(ctx context.Context, from uint64, each func(Block) error) error {
	var last *Header
	for {
		_, err := retry(ctx, c, func(_ context.Context, node *Client) (*Header, error) {
			before := last
			err := node.Follow(ctx, from, func(b Block) error {
				if b.Height != from || last != nil && b.Parent != last.Hash {
					return final{fmt.Errorf("block %d from %s does not continue the chain at height %d; it serves another ledger", b.Height, node.URL, from)}
				}
				if err := each(b); err != nil {
					return final{err}
				}
				last, from = new(b.Header), from+1
				return nil
			})
			if last != before && ctx.Err() == nil && !errors.As(err, new(final)) {
				return last, nil // it has worked, so the pauses start afresh
			}
			return nil, err
		})
		if err != nil {
			return err
		}
	}
}

// final marks an error that no other try can mend.
type final struct{ error }

func (f final) Unwrap() error { return f.error }

// retry tries the nodes in rounds. It gives up on a request that is itself at fault, and after a round in which every node turned it away.
func retry[T any](ctx context.Context, c *Cluster, try func(context.Context, *Client) (T, error)) (result T, err error) {
	count := uint32(len(c.Nodes))
	if count == 0 {
		return result, errors.New("the cluster has no nodes to call")
	}
	for round := 0; ; round++ {
		pause, hopeful, first := min(firstPause<<min(round, 8), longestPause), false, c.current.Load()
		for i := range count {
			node := c.Nodes[(first+i)%count]
			attempt, cancel := context.WithTimeout(ctx, cmp.Or(c.Patience, defaultPatience)<<min(round, 4))
			result, err = try(attempt, node)
			cancel()
			refusal, refused := errors.AsType[*Error](err)
			switch f, isFinal := errors.AsType[final](err); {
			case err == nil:
				c.current.Store((first + i) % count)
				return result, nil
			case isFinal:
				return result, f.error
			case refused && refusal.blamesRequest():
				return result, err
			case ctx.Err() != nil:
				return result, fmt.Errorf("%w; the last try: %w", ctx.Err(), err)
			case refused:
				hopeful, pause = hopeful || refusal.mayPass(), max(pause, min(refusal.RetryAfter, longestPause))
			default:
				hopeful = true
			}
			if c.OnRetry != nil && (hopeful || i+1 < count) {
				c.OnRetry(node, err)
			}
		}
		if !hopeful {
			return result, err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return result, fmt.Errorf("%w; the last try: %w", ctx.Err(), err)
		}
	}
}

func (e *Error) blamesRequest() bool {
	return slices.Contains([]int{
		http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity, http.StatusRequestHeaderFieldsTooLarge,
	}, e.HTTPStatus)
}

func (e *Error) mayPass() bool {
	return e.HTTPStatus >= http.StatusInternalServerError || e.HTTPStatus == http.StatusTooManyRequests || e.HTTPStatus == http.StatusRequestTimeout
}
