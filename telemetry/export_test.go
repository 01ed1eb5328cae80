package telemetry

import (
	"context"
	"encoding/hex"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
)

func TestLineSpanAndLogAgree(t *testing.T) {
	t.Setenv("OTEL_TRACES_SAMPLER", "parentbased_always_on")
	for _, protocol := range []string{protocolHTTP, protocolGRPC} {
		t.Run(protocol, func(t *testing.T) {
			c := newCollector(t, protocol)
			b := newBench(t, Options{OTLPEndpoint: c.url, OTLPProtocol: protocol, OTLPHeaders: map[string]string{"X-Key": "k"}, Version: "1.2.3"})
			rec := b.record(func(rec *Record) {
				everything(rec)
				rec.Subject = "not UTF-8: \xff" // protobuf would refuse the whole batch
			}, "00-"+callerTrace+"-"+callerSpan+"-00")
			line := b.lines()[0]
			if len(c.spans) != 1 || len(c.logs) != 1 {
				t.Fatalf("%d spans, %d logs: %s", len(c.spans), len(c.logs), &b.notes)
			}
			span, log := c.spans[0], c.logs[0]

			want := maps.Clone(attributesOf(line))
			for _, group := range []string{"stream", "rate_limit_state"} {
				for key, value := range line[group].(map[string]any) {
					want[group+"."+key] = value
				}
			}
			if got := plainAttributes(log.Attributes); !reflect.DeepEqual(got, want) {
				t.Errorf("log  %v\nline %v", got, want)
			}
			maps.Copy(want, map[string]any{
				"http.request.method": "POST", "http.route": "/agents/{name}/", "url.scheme": "http", "network.protocol.version": "1.1",
			})
			if got := plainAttributes(span.Attributes); !reflect.DeepEqual(got, want) {
				t.Errorf("span %v\nwant %v", got, want)
			}

			ids := hex.EncodeToString(slices.Concat(span.TraceId, span.SpanId, span.ParentSpanId, log.TraceId, log.SpanId))
			if own := callerTrace + line["span_id"].(string); ids != own+callerSpan+own || line["trace_id"] != callerTrace {
				t.Errorf("ids %s, line %v", ids, line)
			}
			end, _ := time.Parse(time.RFC3339, line["timestamp"].(string))
			if int64(span.StartTimeUnixNano) != rec.Start.UnixNano() || int64(span.EndTimeUnixNano) != end.UnixNano() ||
				log.TimeUnixNano != span.EndTimeUnixNano {
				t.Errorf("span from %d to %d, log at %d, line at %s", span.StartTimeUnixNano, span.EndTimeUnixNano, log.TimeUnixNano, end)
			}
			if span.Name != "POST /agents/{name}/" || span.Kind != tracepb.Span_SPAN_KIND_SERVER || span.Status.GetCode() != tracepb.Status_STATUS_CODE_UNSET {
				t.Errorf("span %q, %s, %s", span.Name, span.Kind, span.Status)
			}
			for _, res := range c.resources {
				if res["service.name"] != "sentinel" || res["service.version"] != "1.2.3" {
					t.Errorf("resource %v", res)
				}
			}
			if !slices.Equal(c.keys, []string{"k", "k"}) {
				t.Errorf("X-Key headers %q", c.keys)
			}
		})
	}
}

func TestFailedRootSpanIsExportedThoughItsLineIsSampledOut(t *testing.T) {
	c := newCollector(t, protocolHTTP)
	b := newBench(t, Options{OTLPEndpoint: c.url})
	b.SetSampling(0, 0)
	rec := b.record(func(rec *Record) { rec.HTTPMethod, rec.Status = "BREW", http.StatusBadGateway })
	if lines := b.lines(); len(lines) != 0 || len(c.spans) != 1 || len(c.logs) != 1 {
		t.Fatalf("%d lines, %d spans, %d logs", len(lines), len(c.spans), len(c.logs))
	}
	span := c.spans[0]
	attrs := plainAttributes(span.Attributes)
	if span.Name != "HTTP" || attrs["http.request.method"] != "_OTHER" || attrs["error.type"] != "502" ||
		span.Status.GetCode() != tracepb.Status_STATUS_CODE_ERROR || len(span.ParentSpanId) > 0 || !slices.Equal(span.TraceId, rec.TraceID[:]) {
		t.Errorf("span %v", span)
	}
}

// setEnv sets NAME=value pairs, with OTEL_ before each name and the collector for URL or HOST.
func setEnv(t *testing.T, pairs, url string) {
	t.Helper()
	expand := strings.NewReplacer("URL", url, "HOST", strings.TrimPrefix(url, "http://"))
	for pair := range strings.FieldsSeq(pairs) {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv("OTEL_"+strings.Replace(name, "OTLP_", "EXPORTER_OTLP_", 1), expand.Replace(value))
	}
}

func TestEnvironmentChoosesWhatGoesWhere(t *testing.T) {
	for _, tc := range []struct {
		env, protocol string
		spans, logs   int
		paths         []string
	}{
		{"OTLP_ENDPOINT=URL/base/", protocolHTTP, 1, 1, []string{"/base/v1/logs", "/base/v1/traces"}},
		{"OTLP_ENDPOINT=URL OTLP_LOGS_ENDPOINT=URL/my/logs", protocolHTTP, 1, 1, []string{"/my/logs", "/v1/traces"}},
		{"OTLP_TRACES_ENDPOINT=URL", protocolHTTP, 1, 0, []string{"/"}},
		{"OTLP_ENDPOINT=URL TRACES_EXPORTER=none", protocolHTTP, 0, 1, []string{"/v1/logs"}},
		{"OTLP_ENDPOINT=URL LOGS_EXPORTER=console TRACES_EXPORTER=console,otlp", protocolHTTP, 1, 0, []string{"/v1/traces"}},
		{"OTLP_ENDPOINT=URL SDK_DISABLED=TRUE", protocolHTTP, 0, 0, nil},
		{"OTLP_ENDPOINT=URL OTLP_PROTOCOL=grpc", protocolGRPC, 1, 1, []string{"", ""}},
		{"OTLP_ENDPOINT=HOST OTLP_PROTOCOL=grpc OTLP_INSECURE=true", protocolGRPC, 1, 1, []string{"", ""}},
		{"OTLP_LOGS_ENDPOINT=URL OTLP_PROTOCOL=http/protobuf OTLP_LOGS_PROTOCOL=grpc", protocolGRPC, 0, 1, []string{""}},
	} {
		t.Run(tc.env, func(t *testing.T) {
			c := newCollector(t, tc.protocol)
			setEnv(t, tc.env, c.url)
			b := newBench(t, Options{})
			b.record(allowed)
			lines := b.lines()
			slices.Sort(c.paths)
			if len(lines) != 1 || len(c.spans) != tc.spans || len(c.logs) != tc.logs || !slices.Equal(c.paths, tc.paths) {
				t.Errorf("%d lines, %d spans, %d logs at %q: %s", len(lines), len(c.spans), len(c.logs), c.paths, &b.notes)
			}
		})
	}
}

func TestOptionsWinAndTheEnvironmentFillsIn(t *testing.T) {
	c, other := newCollector(t, protocolHTTP), newCollector(t, protocolGRPC)
	setEnv(t, "OTLP_TRACES_ENDPOINT=URL OTLP_PROTOCOL=grpc OTLP_HEADERS=x-key=a%20b OTLP_LOGS_HEADERS=X-Key=c "+
		"SERVICE_NAME=edge RESOURCE_ATTRIBUTES=region=north", other.url)
	b := newBench(t, Options{OTLPEndpoint: c.url, OTLPProtocol: protocolHTTP})
	b.record(allowed)
	b.lines()
	slices.Sort(c.keys)
	if !slices.Equal(c.keys, []string{"a b", "c"}) || len(other.paths) > 0 {
		t.Errorf("X-Key headers %q, %d exports to the other collector", c.keys, len(other.paths))
	}
	for _, res := range c.resources {
		if res["service.name"] != "edge" || res["region"] != "north" {
			t.Errorf("resource %v", res)
		}
	}
}

func TestNoEndpointMeansNoExporter(t *testing.T) {
	setEnv(t, "OTLP_PROTOCOL=grpc TRACES_EXPORTER=otlp", "")
	for _, s := range []signal{traces, logs, metrics} {
		if to, err := targetOf(s, Options{}); to != nil || err != nil {
			t.Errorf("%s: %v, %v", s, to, err)
		}
	}
}

func TestBadSettingsAreNamedWithoutTheirSecrets(t *testing.T) {
	for env, want := range map[string]string{
		"OTLP_ENDPOINT=HOST":                              "OTEL_EXPORTER_OTLP_ENDPOINT must be",
		"OTLP_LOGS_ENDPOINT=http://me:hush@HOST":          "OTEL_EXPORTER_OTLP_LOGS_ENDPOINT must be",
		"OTLP_ENDPOINT=URL OTLP_PROTOCOL=http/json":       "use http/protobuf or grpc",
		"OTLP_ENDPOINT=URL OTLP_HEADERS=a=b,hush":         "OTEL_EXPORTER_OTLP_HEADERS: entry 2",
		"OTLP_ENDPOINT=URL OTLP_HEADERS=a=hush%0a1":       "OTEL_EXPORTER_OTLP_HEADERS: entry 1",
		"OTLP_ENDPOINT=URL BSP_MAX_QUEUE_SIZE=lots":       "OTEL_BSP_MAX_QUEUE_SIZE",
		"OTLP_ENDPOINT=URL BLRP_MAX_QUEUE_SIZE=0":         "OTEL_BLRP_MAX_QUEUE_SIZE",
		"OTLP_METRICS_ENDPOINT=HOST":                      "OTEL_EXPORTER_OTLP_METRICS_ENDPOINT must be",
		"OTLP_ENDPOINT=URL RESOURCE_ATTRIBUTES=valueless": "OTEL_RESOURCE_ATTRIBUTES",
	} {
		t.Run(env, func(t *testing.T) {
			setEnv(t, env, newCollector(t, protocolHTTP).url)
			_, err := NewRecorder(t.Context(), Options{State: noState})
			if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hush") {
				t.Errorf("got %v, want %q", err, want)
			}
		})
	}
}

func TestRefusedExportIsLoggedWithoutCredentials(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Error(w, "unknown "+r.Header.Get("Authorization"), http.StatusUnauthorized)
	}))
	defer server.Close()
	b := newBench(t, Options{OTLPEndpoint: server.URL, OTLPHeaders: map[string]string{"Authorization": "Bearer hush-hush"}})
	b.record(allowed)
	b.lines()
	if notes := b.notes.String(); strings.Count(notes, "OTLP export failed") != 2 || !strings.Contains(notes, "401") || strings.Contains(notes, "hush") {
		t.Errorf("logged %s", notes)
	}
}

func TestStalledCollectorHoldsUpNeitherCallsNorClose(t *testing.T) {
	reached, release := make(chan struct{}, 100), make(chan struct{})
	server := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {
		reached <- struct{}{}
		<-release
	}))
	defer server.Close()
	defer close(release)
	setEnv(t, "BSP_MAX_QUEUE_SIZE=8 BSP_MAX_EXPORT_BATCH_SIZE=4 BLRP_MAX_QUEUE_SIZE=8 BLRP_MAX_EXPORT_BATCH_SIZE=4 "+
		"OTLP_TIMEOUT=3600000 BSP_EXPORT_TIMEOUT=3600000 BLRP_EXPORT_TIMEOUT=3600000", "")
	b := newBench(t, Options{OTLPEndpoint: server.URL})
	for range 200 {
		b.record(allowed)
	}
	<-reached
	<-reached
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	mustClose(t, b.audit)
	b.export.close(ctx)
	if lines := parseLines(t, b.out.String()); len(lines) != 200 || !strings.Contains(b.notes.String(), "not flushed") {
		t.Errorf("%d lines, logged %s", len(lines), &b.notes)
	}
	wantDropped(t, b, 200)
}

func TestLoggerKeepsItsLevel(t *testing.T) {
	var out sink
	log := NewLogger(&out, slog.LevelWarn)
	log.Info("quiet")
	log.Error("loud", "time", "noon")
	if lines := parseLines(t, out.String()); len(lines) != 1 || lines[0]["level"] != "error" || lines[0]["time"] != "noon" {
		t.Errorf("logged %v", lines)
	}
}
