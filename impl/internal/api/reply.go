package api

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/impl/node"
)

// failure is a kind of refusal: its HTTP status, and its code in docs/reference/api.md.
type failure struct {
	status int
	code   string
}

var (
	badRequest   = failure{http.StatusBadRequest, "bad-request"}
	unauthorized = failure{http.StatusUnauthorized, "unauthorized"}
	forbidden    = failure{http.StatusForbidden, "forbidden"}
	notFound     = failure{http.StatusNotFound, "not-found"}
	wrongMethod  = failure{http.StatusMethodNotAllowed, "wrong-method"}
	tooLarge     = failure{http.StatusRequestEntityTooLarge, "too-large"}
	keyReused    = failure{http.StatusUnprocessableEntity, "key-reused"}
	longHeaders  = failure{http.StatusRequestHeaderFieldsTooLarge, "headers-too-large"}
	slowBody     = failure{http.StatusRequestTimeout, "slow-body"}
	clientGone   = failure{499, "client-gone"} // seen only in the metrics
	busy         = failure{http.StatusTooManyRequests, "busy"}
	internal     = failure{http.StatusInternalServerError, "internal"}
	stopping     = failure{http.StatusServiceUnavailable, "stopping"}
	forked       = failure{http.StatusServiceUnavailable, string(node.Forked)}
	timedOut     = failure{http.StatusGatewayTimeout, "timeout"}
)

func (f failure) because(format string, args ...any) *client.Error {
	return &client.Error{Message: fmt.Sprintf(format, args...), Code: f.code, HTTPStatus: f.status}
}

// response notes the status for the metrics, and gives each write its own
// deadline, since one for the whole answer would cut off a long wait or a stream.
type response struct {
	http.ResponseWriter
	status int // 0 until something is written
}

func (r *response) Unwrap() http.ResponseWriter { return r.ResponseWriter }

func (r *response) WriteHeader(status int) {
	r.status = status
	r.ResponseWriter.WriteHeader(status)
}

func (r *response) Write(p []byte) (int, error) {
	if r.status == 0 {
		r.status = http.StatusOK
	}
	// It fails only on a closed connection, and then so does the write.
	_ = http.NewResponseController(r.ResponseWriter).SetWriteDeadline(time.Now().Add(writeTimeout))
	return r.ResponseWriter.Write(p)
}

func writeJSON[T any](w http.ResponseWriter, status int, value T) error {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	return json.NewEncoder(w).Encode(value)
}

func writeRefusal(w http.ResponseWriter, refusal *client.Error) {
	if refusal.HTTPStatus == http.StatusTooManyRequests || refusal.HTTPStatus == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	_ = writeJSON(w, refusal.HTTPStatus, refusal) // the client has gone
}
