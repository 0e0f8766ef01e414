package api

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/node"
)

func TestLargeSubmissionsTakeTurns(t *testing.T) {
	const size, timeout = minQueuedBytes, 8 * time.Second
	large := http.Request{ContentLength: size}
	working := func() node.Status { return node.Status{Height: uint64(time.Now().Unix()), PoolBytes: 3 * size / 2} }
	stalled := func() node.Status { return node.Status{PoolBytes: 3 * size} }
	uploading := func() node.Status { return node.Status{Height: working().Height, PoolBytes: size} }
	for name, c := range map[string]struct {
		request      http.Request
		status       func() node.Status
		ahead        int
		each, waited time.Duration
	}{
		"there is room":           {large, working, 2, time.Hour, 0},
		"after those ahead":       {large, working, 8, 1500 * time.Millisecond, 3 * time.Second},
		"larger than the room":    {http.Request{ContentLength: 9 * size}, working, 3, time.Millisecond, time.Millisecond},
		"half its time at most":   {large, working, 3, time.Hour, timeout / 2},
		"not at a stalled node":   {large, stalled, 3, time.Hour, firstLook + queueLook},
		"not for slow uploads":    {large, uploading, 3, time.Hour, firstLook},
		"not if it is too large":  {http.Request{ContentLength: 9*size + 1}, working, 3, time.Hour, 0},
		"not if it is small":      {http.Request{ContentLength: size - 1}, working, 3, time.Hour, 0},
		"not under HTTP/2":        {http.Request{ContentLength: size, ProtoMajor: 2}, working, 3, time.Hour, 0},
		"not if its size is open": {http.Request{ContentLength: -1}, working, 3, time.Hour, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			q := newQueue(4*size, c.status)
			for range c.ahead {
				go func() {
					_, leave := q.await(httptest.NewRecorder(), &large, size, time.Hour)
					time.Sleep(c.each)
					leave()
				}()
			}
			synctest.Wait()
			rest, leave := q.await(httptest.NewRecorder(), &c.request, 9*size, timeout)
			leave()
			require.Equal(t, timeout-c.waited, rest, name)
			time.Sleep(2 * time.Hour)
			require.True(t, q.room.TryAcquire(q.bytes), "%s: all the room comes back", name)
		})
	}
}

func TestBothWaysOfSubmittingPassTheQueue(t *testing.T) {
	s, data := serve(t, 1, ""), strings.Repeat("x", minQueuedBytes)
	var waits atomic.Int64
	s.queue.status = func() node.Status {
		waits.Add(1)
		return node.Status{}
	}
	require.True(t, s.queue.room.TryAcquire(s.queue.bytes))
	s.post(200, "", data)
	afterOne := waits.Load()
	s.expect(200, http.MethodPost, "/v1/batch", strings.NewReader(`{"txs":[{"data":"`+data+`"}]}`))
	require.True(t, afterOne > 0 && waits.Load() > afterOne)
}
