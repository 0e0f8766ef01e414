package api

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/core"
	"github.com/becp/becp/traces"
)

const (
	defaultLimit = 1000
	pageBlocks   = 64 // read from the store at a time, so that a slow reader holds little memory
	heartbeat    = 15 * time.Second
)

func (s *Server) blocks(w http.ResponseWriter, r *http.Request) error {
	q := parseQuery(r, "from", "limit", "consistency", "timeout")
	from, limit, timeout := q.number("from", 0, 1), q.number("limit", 1, defaultLimit), q.timeout()
	linearizable := q.choice("consistency", "local", "linearizable") == "linearizable"
	if q.err != nil {
		return q.err
	}
	if linearizable {
		if err := s.barrier(r.Context(), timeout); err != nil {
			return err
		}
	}
	// The answer is written as it is read, so its size needs no limit. It begins
	// with the first block, so that a failure to read that one is a proper refusal.
	height := s.cfg.Node.Status().Height
	w.Header().Set("Content-Type", "application/json")
	opening, closing := fmt.Sprintf(`{"height":%d,"blocks":[`, height), "]}\n"
	err := s.eachBlock(r.Context(), from, min(height, from+limit-1), func(_ uint64, text []byte) error {
		_, err := fmt.Fprintf(w, "%s\n%s", opening, text)
		opening = ","
		return err
	})
	if err != nil {
		return err
	}
	if opening != "," {
		closing = opening + closing
	}
	_, err = io.WriteString(w, closing)
	return err
}

func (s *Server) barrier(ctx context.Context, timeout time.Duration) error {
	leave, err := s.await()
	if err != nil {
		return err
	}
	defer leave()
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	_, err = s.cfg.Node.Barrier(ctx)
	return err
}

// eachBlock hands over the JSON of the confirmed blocks from one height through another.
func (s *Server) eachBlock(ctx context.Context, from, through uint64, each func(height uint64, text []byte) error) error {
	for from <= through {
		page, err := s.page(ctx, from, int(min(through-from+1, pageBlocks)))
		if err != nil {
			return err
		}
		for _, block := range page {
			text, err := json.Marshal(block)
			if err != nil {
				return err
			}
			if err := each(block.Height, text); err != nil {
				return err
			}
		}
		from += uint64(len(page))
	}
	return nil
}

// page reads at least one block.
func (s *Server) page(ctx context.Context, from uint64, limit int) ([]client.Block, error) {
	if from == 0 {
		return []client.Block{{Header: headerOf(core.Genesis()), Txs: [][]byte{}}}, nil
	}
	if err := s.pageReads.Acquire(ctx, 1); err != nil {
		return nil, err
	}
	defer s.pageReads.Release(1)
	blocks, err := s.cfg.Node.Blocks(from, limit)
	if err != nil {
		return nil, err
	} else if len(blocks) == 0 {
		return nil, fmt.Errorf("the store has no block %d", from)
	}
	page := make([]client.Block, len(blocks))
	for i, b := range blocks {
		page[i] = client.Block{Header: headerOf(&b.Block), Txs: make([][]byte, len(b.Txs))}
		for j, tx := range b.Txs {
			if page[i].Txs[j] = tx.Data; tx.Data == nil {
				page[i].Txs[j] = []byte{} // "" and not null
			}
		}
	}
	return page, nil
}

func headerOf(b *traces.Block) client.Header {
	return client.Header{Height: b.Height, Hash: b.Hash, Parent: b.Parent, Proposer: b.Proposer, Time: b.Time, Payload: b.Payload}
}

func (s *Server) stream(w http.ResponseWriter, r *http.Request) error {
	q := parseQuery(r, "from")
	next := q.number("from", 0, 1)
	if last := r.Header.Get("Last-Event-ID"); last != "" {
		next = q.parseNumber("Last-Event-ID", last, 0) + 1
	}
	if q.err != nil {
		return q.err
	}
	leave, err := s.await()
	if err != nil {
		return err
	}
	defer leave()
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	defer context.AfterFunc(s.streams, cancel)()

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-cache")
	w.WriteHeader(http.StatusOK)
	for err == nil && r.Method != http.MethodHead {
		next, err = s.streamOnce(ctx, w, next)
	}
	if ctx.Err() != nil {
		return nil //nolint:nilerr // the client left or the node is stopping, which is how a stream ends
	}
	return err
}

// streamOnce sends the blocks from a height on as soon as there are any, or
// else a comment that keeps the connection open. It returns the next height.
func (s *Server) streamOnce(ctx context.Context, w http.ResponseWriter, from uint64) (uint64, error) {
	if err := http.NewResponseController(w).Flush(); err != nil {
		return from, err
	}
	quiet, cancel := context.WithTimeout(ctx, heartbeat)
	defer cancel()
	if err := s.cfg.Node.WaitHeight(quiet, from); errors.Is(err, context.DeadlineExceeded) {
		_, err = io.WriteString(w, ": waiting\n\n")
		return from, err
	} else if err != nil {
		return from, err
	}
	through := s.cfg.Node.Status().Height
	return through + 1, s.eachBlock(ctx, from, through, func(height uint64, text []byte) error {
		_, err := fmt.Fprintf(w, "id: %d\ndata: %s\n\n", height, text)
		return err
	})
}
