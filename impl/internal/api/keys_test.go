package api

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
)

func TestAHeaderThatIsNoKeyIsRefused(t *testing.T) {
	plain := serve(t, 1, "")
	http2 := plain.overTLS(true)
	refuse := func(s *served, path string, keys ...string) {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, s.URL+path, strings.NewReader("pay"))
		require.NoError(t, err)
		request.Header["Idempotency-Key"] = keys
		response, err := s.HTTP.Do(request)
		require.NoError(t, err)
		require.NoError(t, response.Body.Close())
		require.Equal(t, 400, response.StatusCode, "%q", keys)
	}
	for _, keys := range [][]string{{""}, {" "}, {"\t "}, {"\u00a0"}, {"a", "a"}, {"a", "b"}, {"", "a"}} {
		for _, path := range []string{"/v1/tx", "/v1/tx?wait=false"} {
			refuse(plain, path, keys...)
			refuse(http2, path, keys...)
		}
	}
	for _, key := range []string{" a", "a\t"} { // HTTP/1.1 has dropped the space before any server sees it
		refuse(http2, "/v1/tx", key)
	}
	require.Zero(t, decode[client.Page](t, plain.get(200, "/v1/blocks")).Height)

	ids := map[string]bool{}
	for _, key := range []string{"a", `"a"`, "A", "a a", "a, a", strings.Repeat("a", node.MaxKeyBytes)} {
		ids[decode[client.Receipt](t, plain.post(200, "", "pay", "Idempotency-Key: "+key)).ID] = true
	}
	require.Len(t, ids, 6)
}

func TestALookupSaysWhichBytesAKeyStandsFor(t *testing.T) {
	s := serve(t, 1, "")
	text := s.post(200, "", "theirs", "Idempotency-Key: k")
	receipt := decode[client.Receipt](t, text)
	path := "/v1/tx/" + receipt.ID
	require.Equal(t, client.Digest([]byte("theirs")), receipt.SHA256)
	require.Equal(t, text, s.get(200, path))
	require.Equal(t, text, s.get(200, path+"?sha256="+strings.ToUpper(receipt.SHA256)))
	require.Contains(t, s.get(422, path+"?sha256="+client.Digest([]byte("mine"))), "in no block")
	for _, query := range []string{"?sha256=", "?sha256=" + receipt.SHA256[2:], "?sha256=" + receipt.SHA256 + "0", "?sha265=" + receipt.SHA256} {
		s.get(400, path+query)
	}
}
