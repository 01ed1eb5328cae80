package gateway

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
	g := &gateway{Snapshot: Snapshot{Config: config.Default()}}
	return &exchange{
		gateway: g, w: w, r: httptest.NewRequest(http.MethodPost, "/", bytes.NewReader(body)),
		record: &telemetry.Record{}, memory: new(inflight.Memory).Open(inflight.Holder{}),
	}
}

func TestOnlyABodyOnTheWireSetsAReadDeadline(t *testing.T) {
	body := make([]byte, stride+1)
	for errand, paced := range map[*Errand]bool{nil: true, {Request: a2a.Request{Body: body}}: false} {
		w := &pacedWriter{}
		x := posting(w, body)
		x.errand, x.r.Body = errand, io.NopCloser(iotest.OneByteReader(x.r.Body))
		if read, err := x.readBody(2 * stride); err != nil || len(read) != len(body) || w.deadlines > 0 != paced {
			t.Errorf("as an errand %t: read %d bytes under %d deadlines: %v", errand != nil, len(read), w.deadlines, err)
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
