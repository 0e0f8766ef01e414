package api

import (
	"net/http"
	"net/textproto"
	"net/url"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// parseHead fills r from the lines before a request's body. It accepts only a POST of a
// transaction in HTTP/1.1 that keeps its connection and has one length, so that no
// request can be read in two ways. Whatever it declines, net/http reads or refuses.
func parseHead(head string, r *http.Request) bool {
	line, head, _ := strings.Cut(head, "\r\n")
	target, isPost := strings.CutPrefix(line, "POST ")
	target, isVersion := strings.CutSuffix(target, " HTTP/1.1")
	path, query, hasQuery := strings.Cut(target, "?")
	if !isPost || !isVersion || path != "/v1/tx" || hasQuery && query == "" ||
		strings.ContainsFunc(query, func(r rune) bool { return r <= ' ' || r > '~' || r == '#' }) {
		return false
	}
	header := http.Header{}
	for head != "" {
		line, head, _ = strings.Cut(head, "\r\n")
		name, value, found := strings.Cut(line, ":")
		if !found || !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(value) {
			return false
		}
		name, value = textproto.CanonicalMIMEHeaderKey(name), strings.Trim(value, " \t")
		switch name {
		case "Transfer-Encoding", "Expect", "Upgrade", "Trailer", "Pragma":
			return false
		case "Connection":
			if !strings.EqualFold(value, "keep-alive") {
				return false
			}
		}
		header[name] = append(header[name], value)
	}
	hosts, lengths := header["Host"], header["Content-Length"]
	if len(hosts) != 1 || len(lengths) != 1 || !httpguts.ValidHostHeader(hosts[0]) {
		return false
	}
	length, err := strconv.ParseUint(lengths[0], 10, 16)
	delete(header, "Host")
	r.URL, r.RequestURI, r.Host, r.Header, r.ContentLength = &url.URL{Path: path, RawQuery: query}, target, hosts[0], header, int64(length)
	return err == nil
}

// expressAnswer is an http.ResponseWriter that gathers a short answer for one write.
type expressAnswer struct {
	header     http.Header
	status     int
	body, text []byte

	date   []byte
	dateAt int64 // Unix seconds
}

func (a *expressAnswer) reset() {
	if a.header == nil {
		a.header = http.Header{}
	}
	clear(a.header)
	a.status, a.body = http.StatusOK, a.body[:0]
}

func (a *expressAnswer) Header() http.Header    { return a.header }
func (a *expressAnswer) WriteHeader(status int) { a.status = status }

// SetWriteDeadline has nothing to do, since Write never waits.
func (a *expressAnswer) SetWriteDeadline(time.Time) error { return nil }

func (a *expressAnswer) Write(p []byte) (int, error) {
	a.body = append(a.body, p...)
	return len(p), nil
}

// encode returns the whole answer. Its header values are the handlers' own, and never a client's text.
func (a *expressAnswer) encode(last bool) []byte {
	if now := time.Now(); now.Unix() != a.dateAt {
		a.date, a.dateAt = now.UTC().AppendFormat(a.date[:0], http.TimeFormat), now.Unix()
	}
	text := strconv.AppendInt(append(a.text[:0], "HTTP/1.1 "...), int64(a.status), 10)
	text = append(append(text, ' '), http.StatusText(a.status)...)
	for name, values := range a.header {
		for _, value := range values {
			text = append(append(append(append(text, "\r\n"...), name...), ": "...), value...)
		}
	}
	if last {
		text = append(text, "\r\nConnection: close"...)
	}
	text = append(append(text, "\r\nDate: "...), a.date...)
	text = strconv.AppendInt(append(text, "\r\nContent-Length: "...), int64(len(a.body)), 10)
	a.text = append(append(text, "\r\n\r\n"...), a.body...)
	return a.text
}
