package telemetry

import (
	"io"
	"log/slog"
	"strings"
	"sync"
	"time"
)

// reportInterval separates two reports of a fault that lasts.
const reportInterval = 10 * time.Second

// NewLogger returns the operational log: JSON lines that begin as audit lines do,
// with "timestamp", a lower-case "level" and "msg".
func NewLogger(w io.Writer, level slog.Leveler) *slog.Logger {
	return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level, ReplaceAttr: matchAuditLine}))
}

func matchAuditLine(groups []string, attr slog.Attr) slog.Attr {
	switch {
	case len(groups) > 0:
	case attr.Key == slog.TimeKey && attr.Value.Kind() == slog.KindTime:
		return slog.Time("timestamp", attr.Value.Time().UTC())
	case attr.Key == slog.LevelKey:
		return slog.String(slog.LevelKey, strings.ToLower(attr.Value.String()))
	}
	return attr
}

// throttle keeps a repeating message from flooding the log. The zero value works.
type throttle struct {
	mu   sync.Mutex
	next time.Time
}

func (t *throttle) allow(now time.Time, interval time.Duration) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if now.Before(t.next) {
		return false
	}
	t.next = now.Add(interval)
	return true
}
