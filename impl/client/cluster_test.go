package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/traces"
)

const confirmed = `{"id":"1","status":"confirmed","height":1,"index":0}`

// stage plays nodes, and notes the key of each request that any of them gets.
type stage struct {
	Cluster
	mu   sync.Mutex
	keys []string
}

func newStage(t *testing.T, nodes ...http.HandlerFunc) *stage {
	s := &stage{}
	for _, node := range nodes {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			s.mu.Lock()
			s.keys = append(s.keys, r.Header.Get("Idempotency-Key"))
			s.mu.Unlock()
			node(w, r)
		}))
		t.Cleanup(server.Close)
		s.Nodes = append(s.Nodes, &Client{URL: server.URL})
	}
	return s
}

func (s *stage) seen() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.keys
}

func says(status int, text string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, text)
	}
}

func dies(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }

func hangs(_ http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	<-r.Context().Done()
}

func TestRetriesAtEveryNodeShareOneKey(t *testing.T) {
	s := newStage(t, dies, says(503, ""), says(429, ""), says(401, ""), says(200, "<html>"), says(200, confirmed))
	for range 2 {
		receipt, err := s.Submit(t.Context(), "", nil)
		require.NoError(t, err)
		require.Equal(t, Confirmed, receipt.Status)
	}
	keys := s.seen()
	require.Len(t, keys, 7, "the second call goes straight to the node that worked")
	require.NotEmpty(t, keys[0])
	for i, key := range keys {
		require.Equal(t, i < 6, key == keys[0])
	}

	s = newStage(t, hangs, says(200, confirmed))
	s.Patience = 50 * time.Millisecond
	_, err := s.Offer(t.Context(), "mine", nil)
	require.NoError(t, err)
	require.Subset(t, []string{"mine"}, s.seen())
}

func TestWhatARetryCannotMendEndsTheCall(t *testing.T) {
	for status, tries := range map[int]int{400: 1, 413: 1, 422: 1, 431: 1, 401: 2, 403: 2, 404: 2} {
		s := newStage(t, says(status, ""), says(status, ""))
		_, err := s.Submit(t.Context(), "", nil)
		refusal, _ := errors.AsType[*Error](err)
		require.Equal(t, status, refusal.HTTPStatus)
		require.Len(t, s.seen(), tries)
	}
	_, err := NewCluster().Status(t.Context())
	require.ErrorContains(t, err, "no nodes")

	s := newStage(t, says(504, ""))
	ctx, cancel := context.WithCancel(t.Context())
	s.OnRetry = func(*Client, error) { cancel() }
	_, err = s.Submit(ctx, "", nil)
	require.ErrorIs(t, err, context.Canceled)
	open, _ := errors.AsType[*SubmitError](err)
	require.Equal(t, s.seen(), open.Keys)
}

func TestAKeyThatHTTPWouldChangeIsNeverSent(t *testing.T) {
	s := newStage(t, says(200, confirmed))
	for _, key := range []string{" ", "\t", "\u3000", " a", "a ", "a\t", "a\n", "a\x00b", "a\x7f"} {
		_, err := s.Nodes[0].Submit(t.Context(), key, nil)
		require.ErrorContains(t, err, "idempotency key", "%q", key)
		_, err = s.Offer(t.Context(), key, nil)
		require.ErrorContains(t, err, "idempotency key")
		_, err = s.SubmitBatch(t.Context(), []BatchTx{{Key: key}})
		require.ErrorContains(t, err, "idempotency key")
	}
	require.Empty(t, s.seen())
}

func TestOnlyTheOpenPartOfABatchIsSentAgain(t *testing.T) {
	sent := make(chan []BatchTx, 2)
	answers := func(results string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			var batch struct{ Txs []BatchTx }
			_ = json.NewDecoder(r.Body).Decode(&batch)
			sent <- batch.Txs
			fmt.Fprintf(w, `{"results":[%s]}`, results)
		}
	}
	s := newStage(t, answers(confirmed+`,{"status":"pending"},{"status":"refused","code":"key-reused"},{"status":"refused","code":"busy"}`),
		answers(confirmed+","+confirmed))
	results, err := s.SubmitBatch(t.Context(), []BatchTx{{}, {}, {Key: "used"}, {}})
	require.NoError(t, err)
	for i, want := range []TxStatus{Confirmed, Confirmed, Refused, Confirmed} {
		require.Equal(t, want, results[i].Status)
	}
	first := <-sent
	require.NotEqual(t, first[1].Key, first[3].Key)
	require.Equal(t, []BatchTx{first[1], first[3]}, <-sent)
}

// streams sends two blocks of a chain, if it has them, and then does as told.
func streams(chain byte, top int, then http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		from, _ := strconv.Atoi(r.URL.Query().Get("from"))
		for h := from; h < from+2 && h <= top; h++ {
			text, _ := json.Marshal(Block{Header{Height: uint64(h), Hash: traces.Hash{chain, byte(h)}, Parent: traces.Hash{chain, byte(h - 1)}}, [][]byte{}})
			fmt.Fprintf(w, "data: %s\n\n", text)
		}
		fmt.Fprint(w, `data: {"height":`)
		_ = http.NewResponseController(w).Flush()
		then(w, r)
	}
}

func TestFollowingResumesAndStaysOnOneChain(t *testing.T) {
	defer func(usual time.Duration) { longestSilence = usual }(longestSilence)
	longestSilence = 100 * time.Millisecond
	var heights []uint64
	enough := errors.New("enough")
	note := func(b Block) error {
		if heights = append(heights, b.Height); b.Height == 9 {
			return enough
		}
		return nil
	}
	s := newStage(t, streams(1, 3, hangs), says(503, ""), streams(1, 99, dies))
	require.Equal(t, enough, s.Follow(t.Context(), 2, note))
	require.Equal(t, []uint64{2, 3, 4, 5, 6, 7, 8, 9}, heights)

	s = newStage(t, streams(1, 3, dies), streams(2, 99, dies))
	require.ErrorContains(t, s.Follow(t.Context(), 1, note), "another ledger")
}
