package client

import (
	"io"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAnotherServersSuccessIsNotANodes(t *testing.T) {
	const want = "does not answer as a BECP node"
	for _, body := range []string{`{}`, `null`, `{"id":"1","status":"ok"}`, `{"status":"confirmed"}`, `<html>`} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if r.URL.Path == "/v1/blocks/stream" {
				_, _ = io.WriteString(w, "data: ")
			}
			_, _ = io.WriteString(w, body)
		}))
		t.Cleanup(server.Close)
		c := Client{URL: server.URL}
		_, err := c.Submit(t.Context(), "", []byte("x"))
		require.ErrorContains(t, err, want, body)
		_, err = c.Blocks(t.Context(), 1, 1)
		require.ErrorContains(t, err, want, body)
		_, err = c.Status(t.Context())
		require.ErrorContains(t, err, want, body)
		require.ErrorContains(t, c.Follow(t.Context(), 1, func(Block) error { return nil }), want, body)
	}
}
