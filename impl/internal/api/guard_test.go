package api

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
)

// overTLS serves the same node again with a certificate, to a client that speaks one version of HTTP.
func (s *served) overTLS(http2 bool) *served {
	lender := httptest.NewTLSServer(nil)
	lender.Close()
	cfg := s.cfg
	cfg.Certificate = &lender.TLS.Certificates[0]
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(s.t, err)
	roots := lender.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
	secure := &served{New(cfg), s.Client, s.t, s.db}
	secure.URL = "https://" + listener.Addr().String()
	secure.HTTP = &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: http2}}
	go func() { _ = secure.Serve(listener) }()
	s.t.Cleanup(func() {
		secure.HTTP.CloseIdleConnections()
		secure.Stop()
	})
	response := secure.open(http.MethodGet, "/healthz", nil)
	require.NoError(s.t, response.Body.Close())
	require.Equal(s.t, http2, response.ProtoMajor == 2)
	return secure
}

func TestOnlyTheWholeTokenPasses(t *testing.T) {
	const token = "sixteen-letters!"
	s := serve(t, 1, token)
	for _, shown := range []string{
		"", "Bearer", "Bearer ", "Bearer s", "Bearer " + token[:15], "Bearer " + token[1:], "Bearer " + token + "!", "Bearer " + token + " " + token,
		"Bearer " + strings.ToUpper(token), `Bearer "` + token + `"`, token, "Bearer" + token, "Bear " + token, "Bearers " + token,
	} {
		s.get(401, "/v1/status", "Authorization: "+shown)
		s.post(401, "", "x", "Authorization: "+shown)
	}
	s.get(401, "/v1/blocks?access_token="+token)
	require.Zero(t, decode[client.Status](t, s.get(200, "/v1/status", "Authorization: BEARER  "+token)).Height)
	require.False(t, hasBearer(&http.Request{Header: http.Header{"Authorization": {"Bearer "}}}, ""))
}

func TestANewTokenEndsTheOldOnesStreams(t *testing.T) {
	s := serve(t, 1, "old")
	stream := s.open(http.MethodGet, "/v1/blocks/stream", nil, "Authorization: Bearer old")
	defer stream.Body.Close()
	s.SetAccess(Access{Token: "old"})
	s.post(200, "", "x", "Authorization: Bearer old")
	_, err := io.ReadFull(stream.Body, make([]byte, len("id: 1")))
	require.NoError(t, err)

	s.SetAccess(Access{Token: "new"})
	_, err = io.ReadAll(stream.Body)
	require.NoError(t, err)
	s.get(401, "/v1/status", "Authorization: Bearer old")
	s.get(200, "/v1/status", "Authorization: Bearer new")
}

func TestAWebPageCannotAppendABarrier(t *testing.T) {
	const read = "/v1/blocks?consistency=Linearizable"
	s := serve(t, 1, "")
	for _, header := range []string{
		"Sec-Fetch-Site: cross-site", "Sec-Fetch-Site: same-site", "Origin: https://page.example", "Origin: null",
		"Origin: http://127.0.0.1:1", "Referer: https://page.example/a", "Host: localhost.example", "Host: 127.0.0.1.example:80",
	} {
		s.get(403, read, header)
		response := s.open(http.MethodHead, read, nil, header)
		require.NoError(t, response.Body.Close())
		require.Equal(t, 403, response.StatusCode)
	}
	require.Zero(t, decode[client.Page](t, s.get(200, "/v1/blocks", "Sec-Fetch-Site: cross-site")).Height)
	for _, header := range []string{"Sec-Fetch-Site: none", "Sec-Fetch-Site: same-origin", "Origin: " + s.URL, "Referer: " + s.URL + "/"} {
		s.get(200, read, header)
	}
	serve(t, 1, "token").get(200, read, "Sec-Fetch-Site: cross-site", "Authorization: Bearer token")
}

func TestTheHeaderLimitIsTheSameOverEveryProtocol(t *testing.T) {
	plain := serve(t, 1, "")
	for _, s := range []*served{plain, plain.overTLS(false), plain.overTLS(true)} {
		for _, pieces := range []int{1, 100} {
			for size, status := range map[int]int{headerLimit - 300: 200, headerLimit + 300: 431, 3 * headerLimit: 431} {
				var headers []string
				for i := range pieces {
					headers = append(headers, fmt.Sprintf("X%03d: %s", i, strings.Repeat("x", size/pieces-len("X000: \r\n"))))
				}
				if s != plain {
					s.get(status, "/v1/status", headers...)
					continue
				}
				// Here net/http answers by itself and hangs up. On a used connection it has read ahead, and allows a little more.
				s.HTTP.CloseIdleConnections()
				response := s.open(http.MethodGet, "/v1/status", nil, headers...)
				require.NoError(t, response.Body.Close())
				require.Equal(t, status, response.StatusCode)
			}
		}
	}
}

func TestFailedHandshakesDoNotFillTheLog(t *testing.T) {
	var text bytes.Buffer
	s := serve(t, 1, "")
	cfg := s.cfg
	cfg.Logger = slog.New(slog.NewTextHandler(&text, nil))
	log, now := New(cfg).http.ErrorLog, time.Now()
	log.Writer().(*errorLog).now = func() time.Time { return now }
	for port := range 100 {
		log.Printf("http: TLS handshake error from 127.0.0.1:%d: EOF", port)
	}
	log.Print("http: panic serving 127.0.0.1:1: oops")
	require.Equal(t, 3, strings.Count(text.String(), "handshake"))
	require.Contains(t, text.String(), "oops")
	now = now.Add(time.Minute)
	log.Print("http: TLS handshake error from 127.0.0.1:1: EOF")
	require.Contains(t, text.String(), "skipped_before=97")
}
