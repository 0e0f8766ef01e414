package api

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/becp/becp/internal/fuzztest"
)

const plainHead = "POST /v1/tx HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n"

type head struct {
	Status     string
	StatusCode int
	Header     http.Header
}

func (s *served) dial() (net.Conn, func() (head, string)) {
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.URL, "http://"))
	require.NoError(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	answers := bufio.NewReader(conn)
	return conn, func() (head, string) {
		response, err := http.ReadResponse(answers, nil)
		require.NoError(s.t, err)
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		require.NoError(s.t, err)
		return head{response.Status, response.StatusCode, response.Header}, string(body)
	}
}

func TestAConnectionPassesToNetHTTPWithNothingLostOrChanged(t *testing.T) {
	s := serve(t, 1, "")
	conn, next := s.dial()
	keyed := func(key string) string { return plainHead + "Idempotency-Key:" + key + "\r\n\r\nhi" }
	requests := []string{keyed("a"), keyed("b"), keyed("a"), keyed(""), keyed("c\r\nOrigin: http://example.com"), plainHead + "Host: twice\r\n\r\nhi"}
	_, err := io.WriteString(conn, strings.Join(requests[:5], "")+"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"+strings.Join(requests, ""))
	require.NoError(t, err)
	var express []string
	describe := func() string {
		response, body := next()
		require.NotEmpty(t, response.Header.Get("Date"))
		response.Header.Del("Date")
		return fmt.Sprint(response.Status, response.Header, body)
	}
	for _, want := range []string{`"height":1`, `"height":2`, `"height":1`, "400 Bad", "403 Forbidden"} {
		express = append(express, describe())
		assert.Contains(t, express[len(express)-1], want)
	}
	assert.Contains(t, describe(), "200 OK")
	for _, want := range express {
		assert.Equal(t, want, describe())
	}
	last, _ := next()
	assert.Equal(t, http.StatusBadRequest, last.StatusCode)
}

func TestARequestOfAnySizeOrInPiecesIsServed(t *testing.T) {
	s := serve(t, 1, "")
	for _, size := range []int{expressBytes - 1, expressBytes, expressBytes + 1} {
		for _, cut := range []int{10, len(plainHead) + 5, size - 1} {
			conn, next := s.dial()
			body := strings.Repeat("x", size-len(plainHead)-len("345\r\n"))
			request := strings.Replace(plainHead, ": 2", fmt.Sprint(": ", len(body)), 1) + "\r\n" + body
			require.Len(t, request, size)
			_, _ = io.WriteString(conn, request[:cut])
			s.get(200, "/healthz") // gives the first piece time to be read alone
			_, _ = io.WriteString(conn, request[cut:])
			_, answer := next()
			require.Contains(t, answer, "confirmed")
		}
	}
	blocks, err := s.cfg.Node.Blocks(1, 100)
	require.NoError(t, err)
	assert.Len(t, blocks[8].Txs[0].Data, expressBytes+1-len(plainHead)-5)
}

func TestAConnectionOutlivesALongWaitAndEndsWithTheServer(t *testing.T) {
	s := serve(t, 3, "")
	conn, next := s.dial()
	_, _ = io.WriteString(conn, strings.Replace(plainHead, "tx", fmt.Sprint("tx?timeout=", watchAfter*6/5), 1)+"\r\nhi")
	response, _ := next()
	assert.Equal(t, http.StatusGatewayTimeout, response.StatusCode)
	_, _ = io.WriteString(conn, strings.Replace(plainHead, "tx", "tx?wait=false", 1)+"\r\nhi")
	response, _ = next()
	assert.Equal(t, http.StatusAccepted, response.StatusCode)
	s.Stop()
	_, err := conn.Read(make([]byte, 1))
	assert.ErrorIs(t, err, io.EOF)
}

// Whatever parseHead accepts, net/http reads in just the same way.
func FuzzParseHead(f *testing.F) {
	fuzztest.Prepare(f)
	for _, extra := range []string{
		"", "idempotency-key: \t k \r\nIdempotency-Key:\r\n", "Connection: Keep-Alive\r\n", "Connection: close\r\n", "Content-Length: 3\r\n",
		"Transfer-Encoding: chunked\r\n", "A: b\r\n c\r\n", "A : b\r\n", "A: b\nC: d\r\n", "Expect: 100-continue\r\n", "Pragma: no-cache\r\n",
	} {
		f.Add(plainHead + extra)
	}
	for _, change := range [][2]string{{"tx", "tx?a=%zz"}, {"tx", "tx?"}, {"tx", "tx?a#b"}, {"1.1", "1.0"}, {": 2", ": +2"}, {": 2", ": 02"}, {"localhost", ""}} {
		f.Add(strings.Replace(plainHead, change[0], change[1], 1))
	}
	f.Fuzz(func(t *testing.T, head string) {
		var got http.Request
		if !strings.HasSuffix(head, "\r\n") || !parseHead(head, &got) {
			require.NotEqual(t, plainHead, head)
			return
		}
		rest := bufio.NewReader(strings.NewReader(head + "\r\n"))
		want, err := http.ReadRequest(rest)
		require.NoError(t, err)
		require.Zero(t, rest.Buffered())
		require.False(t, want.Close)
		require.Empty(t, want.TransferEncoding)
		require.Equal(t, []any{want.URL, want.RequestURI, want.Host, want.Header, want.ContentLength}, []any{got.URL, got.RequestURI, got.Host, got.Header, got.ContentLength})
	})
}
