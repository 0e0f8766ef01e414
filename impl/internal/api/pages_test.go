package api

import (
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
)

// pipes is a listener whose connections have no buffer, so that a reader that pauses blocks the server at once.
type pipes chan net.Conn

func (p pipes) Addr() net.Addr { return &net.TCPAddr{} }

func (p pipes) Close() error {
	close(p)
	return nil
}

func (p pipes) Accept() (net.Conn, error) {
	if conn, open := <-p; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}

func TestAPausedReaderGivesWayToOthers(t *testing.T) {
	const txBytes = 60_000
	for _, path := range []string{"/v1/blocks", "/v1/blocks/stream"} {
		s := serve(t, 1, "")
		s.pages.slowPage = 250 * time.Millisecond
		s.post(200, "", strings.Repeat("x", txBytes))
		require.True(t, s.pages.bytes.TryAcquire(maxPageBytes-2*txBytes), "room is left for one page, in base64")

		listener := make(pipes)
		go func() { _ = s.Serve(listener) }()
		paused, server := net.Pipe()
		listener <- server
		_, err := io.WriteString(paused, "GET "+path+" HTTP/1.1\r\nHost: localhost\r\n\r\n")
		require.NoError(t, err)
		_, err = io.ReadFull(paused, make([]byte, 1000))
		require.NoError(t, err)

		require.Len(t, decode[client.Page](t, s.get(200, "/v1/blocks")).Blocks, 1)
		rest, _ := io.ReadAll(paused)
		require.Less(t, len(rest), txBytes, "the paused reader was cut off")
	}
}

func TestAReadThatFindsNoRoomIsRefused(t *testing.T) {
	s := serve(t, 1, "")
	s.pages.pageWait = 10 * time.Millisecond
	s.post(200, "", "x")
	require.True(t, s.pages.bytes.TryAcquire(maxPageBytes))
	require.Contains(t, s.get(429, "/v1/blocks"), "blocks being written at once")
	require.True(t, s.pages.reads.TryAcquire(maxPageReads))
	s.get(429, "/v1/blocks")
}
