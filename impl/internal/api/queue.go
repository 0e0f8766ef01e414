package api

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/becp/becp/impl/internal/pool"
	"github.com/becp/becp/impl/node"
)

const (
	minQueuedBytes    = 64 << 10
	defaultQueueBytes = pool.DefaultBytes / 4 * 3
	maxQueueTime      = readTimeout / 2        // A deadline for the body that has passed cannot be renewed.
	firstLook         = 200 * time.Millisecond // by which those ahead have been uploaded, as a rule
	queueLook         = time.Second
)

// queue leaves large submissions unread while earlier ones fill the pool. To read each only
// to refuse it would take the processors from those that could be confirmed.
// It refuses nothing: a request that gives up on its turn is read, and the node decides.
type queue struct {
	room   *semaphore.Weighted
	bytes  int64
	status func() node.Status
}

func newQueue(poolBytes int, status func() node.Status) *queue {
	bytes := int64(cmp.Or(poolBytes/4*3, defaultQueueBytes))
	return &queue{room: semaphore.NewWeighted(bytes), bytes: bytes, status: status}
}

// await returns what is left of a request's timeout. Call leave when it is answered.
func (q *queue) await(w http.ResponseWriter, r *http.Request, limit int64, timeout time.Duration) (rest time.Duration, leave func()) {
	// Under HTTP/2 an unread body would hold up the others on its connection.
	if r.ContentLength < minQueuedBytes || r.ContentLength > limit || r.ProtoMajor > 1 {
		return timeout, func() {}
	}
	began, size := time.Now(), min(r.ContentLength, q.bytes)
	leave = func() { q.room.Release(size) }
	if q.room.TryAcquire(size) {
		return timeout, leave
	}
	ctx, cancel := context.WithTimeout(r.Context(), min(timeout/2, maxQueueTime))
	defer cancel()
	go q.watch(ctx, cancel)
	if q.room.Acquire(ctx, size) != nil {
		leave = func() {}
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(readTimeout)) // or else the old one holds
	return timeout - time.Since(began), leave
}

// watch ends a wait that is of no use. A stalled node should say that it is busy,
// and if the pool is not full, those ahead are only slow to upload.
func (q *queue) watch(ctx context.Context, giveUp func()) {
	for height, pause := q.status().Height, firstLook; ; pause = queueLook {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
		now := q.status()
		if pause == queueLook && now.Height == height || int64(now.PoolBytes) < q.bytes/2 {
			giveUp()
		}
		height = now.Height
	}
}
