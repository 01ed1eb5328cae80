package doctor

import (
	"context"
	"net/http"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/sentinel/sentinel/telemetry"
)

func (e *examiner) checkCollector(ctx context.Context) []Finding {
	ctx, cancel := context.WithTimeout(ctx, defaultTimeout)
	defer cancel()
	s := section{name: "collector"}
	for _, probe := range telemetry.ProbeCollector(ctx, e.Telemetry) {
		switch {
		case probe.Err == nil:
			s.ok(probe.Signal, "%s takes them", probe.URL)
		case probe.URL == "":
			s.fail(probe.Signal, cure{"telemetry.otlp", "correct the key or the variable that the message names"}, "%v", probe.Err)
		default:
			s.fail(probe.Signal, cureForCollector(probe), "%s: %v", probe.URL, probe.Err)
		}
	}
	return s.findings
}

func cureForCollector(probe telemetry.Probe) cure {
	const endpoint = "telemetry.otlp.endpoint"
	switch code := status.Code(probe.Err); {
	case wantsCredential(probe.Status), code == codes.Unauthenticated, code == codes.PermissionDenied:
		return cure{"telemetry.otlp.headers", "give the credential that the collector wants"}
	case probe.Status == http.StatusNotFound, code == codes.Unimplemented:
		return cure{endpoint, "leave /v1/" + probe.Signal + " off it, and give the collector a pipeline for " + probe.Signal + ", or set that signal's OTEL_*_EXPORTER to none"}
	default:
		return cureOr(probe.Err, peerKeys{url: endpoint, ca: "OTEL_EXPORTER_OTLP_CERTIFICATE"},
			cure{endpoint, "name a running collector, on the port for telemetry.otlp.protocol: usually 4318 for http/protobuf, and 4317 for grpc"})
	}
}
