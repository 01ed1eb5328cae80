package telemetry

import (
	"log/slog"
	"strings"
	"time"
)

// minSecretBytes keeps a header value such as "1" from being masked all over a message.
const minSecretBytes = 6

// failures takes an exporter's errors to the operational log.
type failures struct {
	signal  signal
	target  *target
	log     *slog.Logger
	reports throttle
}

func (f *failures) report(err error) {
	if err == nil || !f.reports.allow(time.Now(), reportInterval) {
		return
	}
	message := err.Error() // quotes the collector's answer, which may quote our credentials
	for _, value := range f.target.headers {
		for word := range strings.FieldsSeq(value) {
			if len(word) >= minSecretBytes {
				message = strings.ReplaceAll(message, word, "***")
			}
		}
	}
	f.log.Warn("OTLP export failed", "signal", string(f.signal), "error", clip(message, maxCauseBytes))
}

func reportFlush(log *slog.Logger, s signal, err error) {
	if err != nil {
		log.Warn("OTLP export was not flushed", "signal", string(s), "error", err.Error())
	}
}
