package api

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/semaphore"

	"github.com/becp/becp/impl/client"
)

func TestHeadersAreMeasuredToTheByte(t *testing.T) {
	const bare = "GET /v1/status HTTP/1.1\r\nHost: localhost\r\nX: \r\n\r\n"
	for _, size := range []int{headerLimit, headerLimit + 1} {
		r := &http.Request{Method: http.MethodGet, RequestURI: "/v1/status", Host: "localhost", Header: http.Header{"X": {strings.Repeat("x", size-len(bare))}}}
		require.Equal(t, size > headerLimit, checkHeaderSize(r) != nil)
	}
}

func TestNumbersAndTimeoutsAreRefusedJustPastTheirLimits(t *testing.T) {
	for text, valid := range map[string]bool{
		"1ns": true, client.MaxWait.String(): true, "0s": false, "-1ns": false, (client.MaxWait + time.Nanosecond).String(): false, "5": false,
	} {
		q := query{values: url.Values{"timeout": {text}}}
		q.timeout()
		require.Equal(t, valid, q.err == nil, text)
	}
	for text, valid := range map[string]bool{"1": true, "9223372036854775807": true, "0": false, "9223372036854775808": false, "": false} {
		var q query
		q.parseNumber("from", text, 1)
		require.Equal(t, valid, q.err == nil, text)
	}
}

func withAccess(t *testing.T, a Access) *Server {
	s := &Server{streams: t.Context()}
	s.SetAccess(a)
	return s
}

func TestOnlyAnotherTokenRevokesAGrant(t *testing.T) {
	s := withAccess(t, Access{Token: "old"})
	first := s.access.Load()
	s.SetAccess(Access{Token: "old", AdminToken: "new"})
	require.NoError(t, first.valid.Err())
	s.SetAccess(Access{Token: "older"})
	require.Error(t, first.valid.Err())
}

func TestALocalRequestNeedsNoHostAndItsOriginOutweighsItsReferer(t *testing.T) {
	s := withAccess(t, Access{})
	for _, r := range []*http.Request{
		{Header: http.Header{}},
		{Host: "localhost", Header: http.Header{"Referer": {"%"}}},
	} {
		require.NoError(t, s.guardAsWrite(r))
	}
	require.Error(t, s.guardAsWrite(&http.Request{Host: "localhost", Header: http.Header{"Referer": {"http://localhost/"}, "Origin": {"https://page.example"}}}))
}

func TestAClientThatChangesMembersIsToldWhichTokenIsMissing(t *testing.T) {
	for admin, advice := range map[string]string{"": "put another in admin.token", "admin": "use the admin token"} {
		r := &http.Request{Header: http.Header{"Authorization": {"Bearer client"}}}
		require.ErrorContains(t, withAccess(t, Access{Token: "client", AdminToken: admin}).adminOnly(nil)(httptest.NewRecorder(), r), advice)
	}
}

func TestAnEmptyUploadNeedsNoRoomAndReadsNothing(t *testing.T) {
	s := &Server{uploads: semaphore.NewWeighted(0)}
	r := &http.Request{Body: io.NopCloser(bytes.NewReader([]byte("the next request")))}
	used := errors.New("used")
	require.ErrorIs(t, s.upload(r, 100, "transaction", func(body []byte) error {
		require.Empty(t, body)
		return used
	}), used)
}

func TestTheExpressLaneDeclinesEachNearMiss(t *testing.T) {
	const plain = "POST /v1/tx?a=!~ HTTP/1.1\r\nHost: localhost\r\nX: y\r\nContent-Length: 1\r\n"
	require.True(t, parseHead(plain, new(http.Request)))
	for _, edit := range [][2]string{
		{"POST ", ""}, {" HTTP/1.1", ""}, {"/tx", "/txs"}, {"a=!~", ""}, {"!", " "}, {"!", "#"}, {"~", "\x7f"},
		{"X: y", "X"}, {"X: y", "X : y"}, {"X: y", "Host: localhost"}, {"localhost", "local host"},
	} {
		require.False(t, parseHead(strings.Replace(plain, edit[0], edit[1], 1), new(http.Request)), "%q", edit)
	}
}
