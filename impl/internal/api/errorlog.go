package api

import (
	"log/slog"
	"strings"
	"sync"
	"time"
)

// errorLog takes the lines of net/http. Most are about connections that
// failed, as a probe's TLS handshake does every few seconds, so only a few pass each minute.
type errorLog struct {
	logger *slog.Logger
	now    func() time.Time

	mu              sync.Mutex
	since           time.Time
	passed, skipped int
}

func (l *errorLog) Write(line []byte) (int, error) {
	const perMinute = 3
	text := strings.TrimSpace(string(line))
	if strings.Contains(text[:min(len(text), len("http2: panic serving"))], "panic serving") {
		l.logger.Error(text)
		return len(line), nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if now := l.now(); now.Sub(l.since) >= time.Minute {
		l.since, l.passed = now, 0
	}
	switch l.passed++; {
	case l.passed > perMinute:
		l.skipped++
	case l.skipped > 0:
		l.logger.Warn(text, "skipped_before", l.skipped)
		l.skipped = 0
	default:
		l.logger.Warn(text)
	}
	return len(line), nil
}
