package telemetry

import (
	"net/url"
	"time"

	"go.opentelemetry.io/otel/trace"
)

// policyStep is the question to the policy that decided a request. Its start is zero if none was asked.
type policyStep struct {
	start, end      time.Time
	allowed, failed bool
}

// upstreamStep is the call to the agent. Its start is zero if none was made, and its end if it broke off.
type upstreamStep struct {
	spanID               trace.SpanID
	start, answered, end time.Time
	method               string
	target               *url.URL
	status               int
}

func (rec *Record) now() time.Time {
	if !rec.timed {
		return time.Time{}
	}
	return time.Now()
}

// BeginPolicy marks that the policy is being asked.
func (rec *Record) BeginPolicy() { rec.asked.start = rec.now() }

// EndPolicy marks the policy's answer, or that it gave none.
func (rec *Record) EndPolicy(allowed bool, err error) {
	rec.asked.end, rec.asked.allowed, rec.asked.failed = rec.now(), allowed, err != nil
}

// PolicyAllowed reports whether the policy's last answer was an allow.
func (rec *Record) PolicyAllowed() bool { return rec.asked.allowed }

// BeginUpstream marks a request to the agent. Several, such as the pages of a list, count as one call.
func (rec *Record) BeginUpstream(method string, target *url.URL) {
	up := &rec.upstream
	if up.start.IsZero() {
		up.start, up.method, up.target = rec.now(), method, target
	} else if target.Host != up.target.Host { // the call has moved to another instance
		up.target = target
	}
	up.end, up.status = time.Time{}, 0
}

// UpstreamAnswered marks the arrival of the agent's headers.
func (rec *Record) UpstreamAnswered(status int) {
	rec.upstream.answered, rec.upstream.status = rec.now(), status
}

// EndUpstream marks that the agent's answer was read to its end.
func (rec *Record) EndUpstream() { rec.upstream.end = rec.now() }
