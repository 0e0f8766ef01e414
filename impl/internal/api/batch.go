package api

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net/http"
	"time"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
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
	timeout, endTurn := s.queue.await(w, r, client.MaxBatchBytes, timeout)
	defer endTurn()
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
