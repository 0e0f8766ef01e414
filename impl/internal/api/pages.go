package api

import (
	"context"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"
)

const (
	maxPageReads = 8        // pages of the ledger being read from the store at once
	maxPageBytes = 32 << 20 // of pages that are being written to clients

	slowPage = 2 * time.Second  // that a reader may take over one page while others wait for room
	pageWait = 10 * time.Second // for room, before a reader is refused
)

var errNoRoom error = busy.because("the limit of %d bytes of blocks being written at once is reached", maxPageBytes)

// pageRoom bounds the memory of block reads, and keeps slow readers from holding it against the rest.
type pageRoom struct {
	reads, bytes       *semaphore.Weighted
	waiters            atomic.Int32 // for bytes
	slowPage, pageWait time.Duration
}

func newPageRoom() *pageRoom {
	return &pageRoom{reads: semaphore.NewWeighted(maxPageReads), bytes: semaphore.NewWeighted(maxPageBytes), slowPage: slowPage, pageWait: pageWait}
}

func (p *pageRoom) limitWait(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeoutCause(ctx, p.pageWait, errNoRoom)
}

// await takes room for a page, which hold gives back.
func (p *pageRoom) await(ctx context.Context, size int64) error {
	if p.bytes.TryAcquire(size) {
		return nil
	}
	p.waiters.Add(1)
	defer p.waiters.Add(-1)
	if p.bytes.Acquire(ctx, size) != nil {
		return context.Cause(ctx)
	}
	return nil
}

// hold watches the writing of a page until release, and fails it if it is slow while others wait.
func (p *pageRoom) hold(w http.ResponseWriter, size int64) (release func()) {
	written := make(chan struct{})
	var watch sync.WaitGroup
	watch.Go(func() {
		ticks := time.NewTicker(p.slowPage)
		defer ticks.Stop()
		for {
			select {
			case <-written:
				return
			case now := <-ticks.C:
				if p.waiters.Load() > 0 {
					_ = http.NewResponseController(w).SetWriteDeadline(now) // it fails only on a closed connection
				}
			}
		}
	})
	return func() {
		close(written)
		watch.Wait() // w must not be touched once its handler has returned
		p.bytes.Release(size)
	}
}
