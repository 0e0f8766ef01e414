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
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/traces"
)

const (
	defaultLimit = 1000
	pageBlocks   = 64 // read from the store at a time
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
		if err := s.barrier(r, timeout); err != nil {
			return err
		}
	}
	// The answer is written as it is read, so its size needs no limit. It begins
	// with the first block, so that a failure to read that one is a proper refusal.
	height := s.cfg.Node.Status().Height
	w.Header().Set("Content-Type", "application/json")
	opening, closing := fmt.Sprintf(`{"height":%d,"blocks":[`, height), "]}\n"
	err := s.eachBlock(r.Context(), w, from, min(height, from+limit-1), func(_ uint64, text []byte) error {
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

func (s *Server) barrier(r *http.Request, timeout time.Duration) error {
	if err := s.guardAsWrite(r); err != nil {
		return err
	}
	leave, err := s.await()
	if err != nil {
		return err
	}
	defer leave()
	ctx, cancel := context.WithTimeout(r.Context(), timeout)
	defer cancel()
	_, err = s.cfg.Node.Barrier(ctx)
	return err
}

// blockWriter takes the JSON of a block.
type blockWriter func(height uint64, text []byte) error

// eachBlock hands over the confirmed blocks from one height through another.
func (s *Server) eachBlock(ctx context.Context, w http.ResponseWriter, from, through uint64, write blockWriter) error {
	for from <= through {
		page, size, err := s.readPage(ctx, from, int(min(through-from+1, pageBlocks)))
		if err != nil {
			return err
		}
		release := s.pages.hold(w, size)
		for i := 0; i < len(page) && err == nil; i, from = i+1, from+1 {
			err = write(from, page[i])
		}
		if release(); err != nil {
			return err
		}
	}
	return nil
}

// readPage encodes at least one block. It waits until there is room for their size, which the caller then holds.
func (s *Server) readPage(ctx context.Context, from uint64, limit int) (page [][]byte, size int64, err error) {
	ctx, cancel := s.pages.limitWait(ctx)
	defer cancel()
	if s.pages.reads.Acquire(ctx, 1) != nil {
		return nil, 0, context.Cause(ctx)
	}
	defer s.pages.reads.Release(1)
	blocks := []node.Block{{Block: *core.Genesis()}}
	if from > 0 {
		if blocks, err = s.cfg.Node.Blocks(from, limit); err != nil {
			return nil, 0, err
		}
	}
	if len(blocks) == 0 {
		return nil, 0, fmt.Errorf("the store has no block %d", from)
	}
	for i := range blocks {
		text, err := json.Marshal(blockOf(&blocks[i]))
		if err != nil {
			return nil, 0, err
		}
		page, size = append(page, text), min(size+int64(len(text)), maxPageBytes)
	}
	return page, size, s.pages.await(ctx, size)
}

func blockOf(b *node.Block) client.Block {
	block := client.Block{Header: headerOf(&b.Block), Txs: make([][]byte, len(b.Txs))}
	for i, tx := range b.Txs {
		if block.Txs[i] = tx.Data; tx.Data == nil {
			block.Txs[i] = []byte{} // "" and not null
		}
	}
	return block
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
	defer context.AfterFunc(s.access.Load().valid, cancel)()

	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-cache")
	w.WriteHeader(http.StatusOK)
	for err == nil && r.Method != http.MethodHead {
		next, err = s.streamOnce(ctx, w, next)
	}
	if ctx.Err() != nil {
		return nil // the client left, its token was replaced or the node is stopping, which is how a stream ends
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
	return through + 1, s.eachBlock(ctx, w, from, through, func(height uint64, text []byte) error {
		_, err := fmt.Fprintf(w, "id: %d\ndata: %s\n\n", height, text)
		return err
	})
}
