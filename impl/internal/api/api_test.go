package api

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/internal/transport"
	"github.com/becp/becp/impl/node"
	"github.com/becp/becp/impl/store"
	"github.com/becp/becp/traces"
)

// unplugged is a network on which no peer answers.
type unplugged struct{}

func (unplugged) Ready(traces.NodeID) bool { return false }
func (unplugged) Call(_ traces.NodeID, _ []byte, done func([]byte, error)) {
	go done(nil, node.ErrNotSent)
}
func (unplugged) Counters() transport.Counters { return transport.Counters{} }
func (unplugged) Neighbours() []transport.PeerStatus {
	return []transport.PeerStatus{{Node: 1, Address: "127.0.0.1:1", Problem: "unplugged"}}
}

type served struct {
	*Server
	client.Client
	t  *testing.T
	db store.Store
}

// serve runs the API of one node. Alone it confirms; as one of three members it never can.
func serve(t *testing.T, members int, token string) *served {
	identity := node.Identity{Members: members, Rules: traces.Preset(traces.Quorum)}
	db := store.NewMemory()
	require.NoError(t, node.InitStore(db, identity))
	n, err := node.New(node.Config{Identity: identity, Cycle: time.Millisecond, Store: db, Transport: unplugged{}, Directory: noFounders{}, Limits: node.Limits{PoolTxs: 3}})
	require.NoError(t, err)
	n.Start()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	s := New(Config{Node: n, Identity: identity, Cycle: time.Millisecond, Network: unplugged{}, Logger: slog.New(slog.DiscardHandler), Access: Access{Token: token}})
	ended := make(chan error)
	go func() { ended <- s.Serve(listener) }()
	c := client.Client{URL: "http://" + listener.Addr().String(), Token: token, HTTP: &http.Client{Transport: &http.Transport{ExpectContinueTimeout: time.Minute}}}
	t.Cleanup(func() {
		c.HTTP.CloseIdleConnections()
		s.Stop()
		require.NoError(t, errors.Join(<-ended, n.Close()))
	})
	return &served{s, c, t, db}
}

func (s *served) open(method, path string, body io.Reader, headers ...string) *http.Response {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.URL+path, body)
	require.NoError(s.t, err)
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	request.Host = cmp.Or(request.Header.Get("Host"), request.Host)
	response, err := s.HTTP.Do(request)
	require.NoError(s.t, err)
	return response
}

// expect makes a request, holds the answer to its status and to the OpenAPI file, and returns its body.
func (s *served) expect(status int, method, path string, body io.Reader, headers ...string) string {
	s.t.Helper()
	response := s.open(method, path, body, headers...)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	require.NoError(s.t, err)
	require.Equal(s.t, status, response.StatusCode, "%s %s: %s", method, path, text)
	require.NoError(s.t, conformsToOpenAPI(s.t, response, text), "%s %s: %s", method, path, text)
	return string(text)
}

func (s *served) get(status int, path string, headers ...string) string {
	s.t.Helper()
	return s.expect(status, http.MethodGet, path, nil, headers...)
}

func (s *served) post(status int, query, body string, headers ...string) string {
	s.t.Helper()
	return s.expect(status, http.MethodPost, "/v1/tx"+query, strings.NewReader(body), headers...)
}

func decode[T any](t *testing.T, text string) (value T) {
	require.NoError(t, json.Unmarshal([]byte(text), &value))
	return value
}

func TestSubmitAnswersWithThePlaceInTheLedger(t *testing.T) {
	s := serve(t, 1, "")
	bodies := []string{"hello", "hello", "", "\x00\xff<script>", strings.Repeat("x", node.MaxTxBytes)}
	for i, body := range bodies {
		text := s.post(200, "", body, "Content-Type: application/x-www-form-urlencoded")
		receipt := decode[client.Receipt](t, text)
		require.Equal(t, fmt.Sprintf(`{"id":%q,"status":"confirmed","height":%d,"index":0}`+"\n", receipt.ID, i+1), text)
		require.Equal(t, text, s.get(200, "/v1/tx/"+receipt.ID))
	}
	page := decode[client.Page](t, s.get(200, "/v1/blocks"))
	require.Len(t, page.Blocks, len(bodies))
	for i, b := range page.Blocks {
		require.Equal(t, [][]byte{[]byte(bodies[i])}, b.Txs)
	}
}

func TestAKeyGivesTheFirstResult(t *testing.T) {
	s := serve(t, 1, "")
	first := s.post(200, "", "pay", "Idempotency-Key: k")
	require.Equal(t, first, s.post(200, "", "pay", "Idempotency-Key: k"))
	require.Equal(t, first, s.post(200, "?wait=false", "pay", "Idempotency-Key: k"))
	s.post(422, "", "pay twice", "Idempotency-Key: k")
	require.EqualValues(t, 1, decode[client.Status](t, s.get(200, "/v1/status")).Height)
}

func TestBlocksArePaged(t *testing.T) {
	s := serve(t, 1, "")
	const height = 2*pageBlocks + 3
	for range height {
		_, err := s.Submit(t.Context(), "", nil)
		require.NoError(t, err)
	}
	for query, want := range map[string][2]int{
		"": {1, height}, "?from=0&limit=2": {0, 2}, "?from=5&limit=70": {5, 70}, "?from=131&limit=9223372036854775807": {height, 1},
		"?from=132": {0, 0}, "?from=9223372036854775807&limit=9223372036854775807": {0, 0},
	} {
		page := decode[client.Page](t, s.get(200, "/v1/blocks"+query))
		require.EqualValues(t, height, page.Height)
		require.Len(t, page.Blocks, want[1], query)
		for i, b := range page.Blocks {
			require.EqualValues(t, want[0]+i, b.Height)
			require.True(t, i == 0 || b.Parent == page.Blocks[i-1].Hash)
		}
	}
	page := decode[client.Page](t, s.get(200, "/v1/blocks?from=132&consistency=linearizable"))
	require.Len(t, page.Blocks, 1, "the barrier's")
	require.Empty(t, page.Blocks[0].Txs)
}

func TestTheStreamResumesAndEndsWithTheServer(t *testing.T) {
	s := serve(t, 1, "")
	s.post(200, "", "one")
	s.post(200, "", "two")
	response := s.open(http.MethodGet, "/v1/blocks/stream?from=1", nil, "Last-Event-ID: 1")
	defer response.Body.Close()
	require.Equal(t, "text/event-stream", response.Header.Get("Content-Type"))
	lines := bufio.NewScanner(response.Body)
	next := func() string {
		require.True(t, lines.Scan())
		return lines.Text()
	}
	s.post(200, "", "three")
	for i, want := range []string{"two", "three"} {
		require.Equal(t, fmt.Sprint("id: ", i+2), next())
		event := strings.TrimPrefix(next(), "data: ")
		require.NoError(t, validate("#/components/schemas/Block", []byte(event)))
		require.Equal(t, [][]byte{[]byte(want)}, decode[client.Block](t, event).Txs)
		require.Empty(t, next())
	}
	enough := errors.New("enough")
	require.ErrorIs(t, s.Follow(t.Context(), 3, func(b client.Block) error {
		require.EqualValues(t, 3, b.Height)
		return enough
	}), enough)

	s.Stop()
	require.False(t, lines.Scan())
	require.NoError(t, lines.Err())
}

func TestMistakesAreRefusedByName(t *testing.T) {
	s := serve(t, 1, "")
	for path, want := range map[string]string{
		"/v1/blocks?from=-1":                "from: ",
		"/v1/blocks?from=1&from=2":          "more than once",
		"/v1/blocks?from=%zz":               "malformed",
		"/v1/blocks?limit=0":                "limit: ",
		"/v1/blocks?consistency=strong":     "choose from local, linearizable",
		"/v1/blocks?consistancy=local":      `did you mean \"consistency\"`,
		"/v1/blocks?timeout=1h":             "limit of 10m",
		"/v1/blocks/stream?from=1e3":        "from: ",
		"/v1/tx/" + strings.Repeat("g", 32): "not a transaction id",
	} {
		require.Contains(t, s.get(400, path), want)
	}
	s.get(400, "/v1/blocks/stream", "Last-Event-ID: x")
	s.post(400, "?wait=soon", "")
	require.Contains(t, s.post(400, "", "", "Idempotency-Key: "+strings.Repeat("k", node.MaxKeyBytes+1)), "limit of 1024")
	s.get(404, "/v1/tx/"+strings.Repeat("0", 32))
	require.Contains(t, s.get(404, "/v1/block"), `did you mean \"/v1/blocks\"`)
	s.get(405, "/v1/tx")

	large := make([]byte, node.MaxTxBytes+1)
	require.Contains(t, s.expect(413, http.MethodPost, "/v1/tx", bytes.NewReader(large), "Expect: 100-continue"), "transaction size limit")
	s.expect(413, http.MethodPost, "/v1/tx", io.MultiReader(bytes.NewReader(large))) // chunked, so of unknown length
	require.Zero(t, decode[client.Status](t, s.get(200, "/v1/status")).Height)
}

func TestWithoutAQuorum(t *testing.T) {
	s := serve(t, 3, "")
	require.JSONEq(t, `{"status": "ok", "stalled": false}`, s.get(200, "/healthz"))
	require.Contains(t, s.get(503, "/readyz"), `"code":"no-quorum"`)
	text := s.post(202, "?wait=false", "a")
	require.Equal(t, text, s.get(200, "/v1/tx/"+decode[client.Receipt](t, text).ID))
	require.NotContains(t, text, "height")

	refusal := decode[client.Error](t, s.post(504, "?timeout=10ms", "b"))
	require.Contains(t, refusal.Message, "reaches 1 of 3 members, itself included, and a quorum is 2")
	require.Contains(t, s.get(200, "/v1/tx/"+refusal.ID), "pending")
	s.get(504, "/v1/blocks?consistency=linearizable&timeout=10ms")

	s.post(429, "", "c")
	_, err := s.Offer(t.Context(), "", nil)
	full := new(client.Error)
	require.ErrorAs(t, err, &full)
	require.Equal(t, time.Second, full.RetryAfter)

	require.Eventually(t, func() bool { return s.cfg.Node.Status().Stalled }, time.Minute, 10*time.Millisecond)
	status := decode[client.Status](t, s.get(200, "/v1/status"))
	require.True(t, status.Stalled)
	require.Positive(t, status.Phases.Propagation)
	require.EqualValues(t, status.Phases.Propagation, status.Pref.Height)
	require.Contains(t, s.get(200, "/healthz"), `"stalled":true`)
	s.get(503, "/readyz")
	metrics := s.get(200, "/metrics")
	for _, line := range []string{"becp_stalled 1", "becp_height 0", "becp_transactions_refused_total 2", `becp_http_requests_total{route="/v1/tx",status="429"} 2`} {
		require.Contains(t, metrics, "\n"+line+"\n")
	}
}

func TestAStopAnswersThoseWhoWait(t *testing.T) {
	s := serve(t, 3, "")
	answer := make(chan error)
	go func() {
		_, err := s.Submit(context.Background(), "", []byte("late"))
		answer <- err
	}()
	require.Eventually(t, func() bool { return s.cfg.Node.Status().PoolTxs == 1 }, time.Minute, time.Millisecond)
	s.Stop()
	refusal := new(client.Error)
	require.ErrorAs(t, <-answer, &refusal)
	require.Equal(t, "stopping", refusal.Code)
	require.NotEmpty(t, refusal.ID)
}

func TestTooManyWaitingRequestsAreRefused(t *testing.T) {
	s := serve(t, 1, "")
	require.True(t, s.waiting.TryAcquire(maxWaiting))
	require.Contains(t, s.post(429, "", "x"), "waiting requests")
	s.get(429, "/v1/blocks/stream")
	s.get(200, "/v1/status")
	s.waiting.Release(1)
	s.post(200, "", "x")
}

func TestATokenGuardsAllButTheProbes(t *testing.T) {
	s := serve(t, 1, "sixteen-letters!")
	for _, rt := range s.routes() {
		if strings.HasSuffix(rt.path, "z") || strings.HasSuffix(rt.path, ".json") {
			s.get(200, rt.path)
			continue
		}
		s.expect(401, rt.method, rt.path, nil)
		s.expect(401, rt.method, rt.path, nil, "Authorization: Bearer sixteen-letters?")
		s.expect(401, rt.method, rt.path, nil, "Authorization: Basic sixteen-letters!")
	}
	s.post(200, "", "x", "Authorization: bearer sixteen-letters!", "Host: node.example")
}

func TestWithoutATokenWebPagesAreKeptOut(t *testing.T) {
	s := serve(t, 1, "")
	s.get(403, "/v1/blocks", "Host: rebound.example:7400")
	s.post(403, "", "x", "Sec-Fetch-Site: cross-site")
	s.post(403, "", "x", "Origin: https://page.example")
	for _, host := range []string{"localhost:7400", "[::1]:7400", "[::1]", "127.0.0.2"} {
		s.get(200, "/v1/status", "Host: "+host)
	}
}
