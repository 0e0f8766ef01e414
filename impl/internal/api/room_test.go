package api

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/semaphore"

	"github.com/becp/becp/impl/node"
)

func isFree(room *semaphore.Weighted, size int64) bool {
	if !room.TryAcquire(size) {
		return false
	}
	room.Release(size)
	return true
}

func (s *served) requireAllRoomFree(after string) {
	s.t.Helper()
	require.Eventually(s.t, func() bool {
		return isFree(s.uploads, maxUploadBytes) && isFree(s.waiting, maxWaiting) &&
			isFree(s.pages.bytes, maxPageBytes) && isFree(s.pages.reads, maxPageReads) && s.pages.waiters.Load() == 0
	}, 20*time.Second, time.Millisecond, "after %s", after)
}

// begin sends the start of a request, and leaves the rest to the caller.
func (s *served) begin(line, rest string) *net.TCPConn {
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
	require.NoError(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	_, err = io.WriteString(conn, line+" HTTP/1.1\r\nHost: localhost\r\n"+rest)
	require.NoError(s.t, err)
	return conn.(*net.TCPConn)
}

func TestAnUploadGivesItsRoomBackHoweverItEnds(t *testing.T) {
	const chunked = "Transfer-Encoding: chunked\r\n\r\n"
	s := serve(t, 1, "")
	for _, path := range []string{"/v1/tx", "/v1/batch"} {
		for name, rest := range map[string]string{
			"a short body":    "Content-Length: 5000\r\n\r\nshort",
			"a small chunk":   chunked + "1\r\nx\r\n0\r\n\r\n",
			"no chunk":        chunked + "0\r\n\r\n",
			"a broken chunk":  chunked + "zz\r\n",
			"a missing chunk": chunked + "5\r\nx",
			"a stated excess": "Content-Length: 99999999\r\n\r\n",
			"a long key":      "Idempotency-Key: " + strings.Repeat("k", node.MaxKeyBytes+1) + "\r\nContent-Length: 1\r\n\r\nx",
		} {
			conn := s.begin("POST "+path, rest)
			require.NoError(t, conn.CloseWrite())
			response, err := http.ReadResponse(bufio.NewReader(conn), nil)
			require.NoError(t, err, name)
			require.NoError(t, response.Body.Close())
			s.requireAllRoomFree(name)
		}
	}
	s.expect(413, http.MethodPost, "/v1/tx", io.MultiReader(strings.NewReader(strings.Repeat("x", node.MaxTxBytes+1))))
	s.post(200, "", "a", "Idempotency-Key: k")
	s.post(422, "", "b", "Idempotency-Key: k")
	s.requireAllRoomFree("whole bodies")

	require.True(t, s.uploads.TryAcquire(maxUploadBytes-10))
	s.post(200, "", "ten bytes!")
	require.Contains(t, s.post(429, "", "eleven bytes"[1:]), "uploaded at once")
	s.uploads.Release(maxUploadBytes - 10)
	s.requireAllRoomFree("a refusal")
}

func TestAWaitGivesItsPlaceBackHoweverItEnds(t *testing.T) {
	const batch = `{"txs":[{"key":"k","data":""}]}`
	s := serve(t, 3, "")
	for line, rest := range map[string]string{
		"POST /v1/tx?timeout=10m":                             "Idempotency-Key: k\r\nContent-Length: 0\r\n\r\n",
		"POST /v1/batch?timeout=10m":                          fmt.Sprintf("Content-Length: %d\r\n\r\n%s", len(batch), batch),
		"GET /v1/blocks?consistency=linearizable&timeout=10m": "\r\n",
		"GET /v1/blocks/stream":                               "\r\n",
	} {
		conn := s.begin(line, rest)
		require.Eventually(t, func() bool { return !isFree(s.waiting, maxWaiting) }, time.Minute, 5*time.Millisecond, line)
		require.NoError(t, conn.Close())
		s.requireAllRoomFree("hanging up on " + line)
	}
	s.post(504, "?timeout=1ms", "", "Idempotency-Key: k")
	s.post(202, "?wait=false", "")
	s.post(429, "", "the pool is full")
	s.requireAllRoomFree("refusals")
}

func TestAReadGivesItsRoomBackHoweverItEnds(t *testing.T) {
	s := serve(t, 1, "")
	s.pages.pageWait = 10 * time.Millisecond
	s.post(200, "", strings.Repeat("x", 60_000))
	s.get(200, "/v1/blocks?from=0")
	require.True(t, s.pages.bytes.TryAcquire(maxPageBytes))
	s.get(429, "/v1/blocks")
	s.pages.bytes.Release(maxPageBytes)
	s.requireAllRoomFree("a refusal")

	listener := make(pipes)
	go func() { _ = s.Serve(listener) }()
	reader, server := net.Pipe()
	listener <- server
	_, err := io.WriteString(reader, "GET /v1/blocks HTTP/1.1\r\nHost: localhost\r\n\r\n")
	require.NoError(t, err)
	_, err = io.ReadFull(reader, make([]byte, 1000))
	require.NoError(t, err)
	require.NoError(t, reader.Close())
	s.requireAllRoomFree("hanging up in mid-page")

	require.NoError(t, s.cfg.Node.Close())
	s.get(503, "/v1/blocks")
	s.requireAllRoomFree("a failed read")
}
