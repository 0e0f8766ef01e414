package api

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/becp/becp/impl/client"
	"github.com/becp/becp/internal/textfile"
)

// query reads a request's parameters, and keeps the first mistake in them.
type query struct {
	values url.Values
	err    error
}

// parseQuery refuses unknown names: a misspelt consistency must not pass for a linearizable read.
func parseQuery(r *http.Request, names ...string) *query {
	values, err := url.ParseQuery(r.URL.RawQuery)
	q := &query{values: values}
	if err != nil {
		q.fail("the query is malformed: %.100s", err)
	}
	for _, name := range slices.Sorted(maps.Keys(values)) {
		if !slices.Contains(names, name) {
			q.fail("%v", textfile.Unknown("parameter", name, names))
		} else if len(values[name]) > 1 {
			q.fail("%s is given more than once", name)
		}
	}
	return q
}

func (q *query) fail(format string, args ...any) {
	if q.err == nil {
		q.err = badRequest.because(format, args...)
	}
}

func (q *query) number(name string, least, fallback uint64) uint64 {
	if !q.values.Has(name) {
		return fallback
	}
	return q.parseNumber(name, q.values.Get(name), least)
}

func (q *query) parseNumber(name, text string, least uint64) uint64 {
	n, err := strconv.ParseUint(text, 10, 63)
	if err != nil || n < least {
		q.fail("%s: %s is not a whole number from %d to the limit of 2^63-1", name, textfile.Quote(text), least)
	}
	return n
}

func (q *query) flag(name string, fallback bool) bool {
	if !q.values.Has(name) {
		return fallback
	}
	value, err := strconv.ParseBool(q.values.Get(name))
	if err != nil {
		q.fail("%s: %s is neither true nor false", name, textfile.Quote(q.values.Get(name)))
	}
	return value
}

// choice returns one of the options; the first is the default.
func (q *query) choice(name string, options ...string) string {
	if !q.values.Has(name) {
		return options[0]
	}
	value := strings.ToLower(q.values.Get(name))
	if !slices.Contains(options, value) {
		q.fail("%v", textfile.Unknown(name, value, options))
	}
	return value
}

func (q *query) timeout() time.Duration {
	if !q.values.Has("timeout") {
		return defaultWait
	}
	wait, err := time.ParseDuration(q.values.Get("timeout"))
	if err != nil || wait <= 0 || wait > client.MaxWait {
		q.fail("timeout: %s is not a time with its unit, as in 5s, up to the limit of %v", textfile.Quote(q.values.Get("timeout")), client.MaxWait)
	}
	return wait
}
