package frontend

import (
	"bytes"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// pacedWriter counts the read deadlines that are set on its connection.
type pacedWriter struct {
	http.ResponseWriter
	deadlines int
}

func (w *pacedWriter) SetReadDeadline(time.Time) error {
	w.deadlines++
	return nil
}

func posting(w http.ResponseWriter, body []byte) *exchange {
	cfg, r := config.Default(), httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(body))
	calls := pipeline.New(pipeline.Snapshot{Config: cfg, Inflight: &inflight.Table{}})
	return &exchange{Exchange: calls.Begin(r.Context(), &telemetry.Record{}, pipeline.Origin{}), site: &site{cfg: calls.Config}, w: w, r: r}
}

func TestOnlyABodyOnTheWireSetsAReadDeadline(t *testing.T) {
	body := make([]byte, chunkSize+1)
	for _, onTheWire := range []bool{true, false} {
		w := &pacedWriter{}
		x := posting(w, body)
		x.r.Body = io.NopCloser(iotest.OneByteReader(x.r.Body))
		front := pipeline.Frontend(&internalFrontend{exchange: x, call: InternalCall{Request: a2a.Request{Body: body}}})
		if onTheWire {
			front = &httpCall{exchange: x}
		}
		if read, err := front.ReadBody(); err != nil || len(read) != len(body) || w.deadlines > 0 != onTheWire {
			t.Errorf("on the wire %t: read %d bytes under %d deadlines: %v", onTheWire, len(read), w.deadlines, err)
		}
	}
}

func TestAFixedBoundOnABodyNamesNoSetting(t *testing.T) {
	for most, named := range map[int64]bool{10: true, 5: false} {
		x := posting(&pacedWriter{}, make([]byte, 11))
		x.Config.Listen.MaxBodySize = 10
		_, err := x.readBody(most)
		if refused := refusal.From(err); refused.Reason != refusal.BodyTooLarge || strings.Contains(refused.Hint, "max_body_size") != named {
			t.Errorf("past %d bytes: %v", most, refused)
		}
	}
}
