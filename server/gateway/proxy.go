package gateway

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"mime"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/registry"
)

// maxAnswerSize bounds a unary answer, which is read whole before it is passed on.
const maxAnswerSize = 64 << 20

// ErrShutdown is the cause with which a server cancels the requests that outlast its drain.
var ErrShutdown = errors.New("the gateway is shutting down")

var errAgentSilent = errors.New("the agent's time ran out")

// upstream is one call in flight to an agent.
type upstream struct {
	ctx    context.Context
	cancel context.CancelCauseFunc
	// deadline cancels the call: request_timeout once, or stream_idle_timeout after each event.
	deadline *time.Timer
	// releaseStream is set while the call holds one of the agent's stream slots.
	releaseStream func()
}

func (u *upstream) close() {
	u.deadline.Stop()
	u.cancel(nil)
	if u.releaseStream != nil {
		u.releaseStream()
	}
}

// forward sends the call to the agent and passes the answer on.
func (x *exchange) forward() error {
	x.policy, x.authenticator = nil, nil
	x.memory.BeginAnswer()
	timeout := x.agent.Config.RequestTimeout
	if x.call.Operation.Streams() {
		timeout = x.agent.Config.StreamIdleTimeout
	}
	up := &upstream{}
	up.ctx, up.cancel = context.WithCancelCause(x.r.Context())
	up.deadline = time.AfterFunc(timeout, func() { up.cancel(errAgentSilent) })
	defer up.close()
	if x.call.Operation.Streams() {
		if err := x.holdStream(up); err != nil {
			return err
		}
	}
	if x.call.Operation == a2a.ListTasks && !x.claim.SeesAll {
		return x.listOwnTasks(up)
	}
	resp, err := x.send(up, x.call)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	x.chargeHeader(resp.Header.Get(costHeader))
	if isEventStream(resp.Header.Get("Content-Type")) {
		return x.relayStream(up, resp)
	}
	return x.relayAnswer(up, resp)
}

// send makes one request to the agent, and waits for the headers of an answer that can be passed on.
func (x *exchange) send(up *upstream, call *a2a.Call) (*http.Response, error) {
	target, err := x.Agents.Target(x.agent, call)
	if err != nil {
		return nil, err
	}
	req := &http.Request{Method: call.HTTPMethod, URL: target, Host: target.Host, Header: x.headerForAgent()}
	if body := call.Body; len(body) > 0 {
		req.ContentLength = int64(len(body))
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(body)), nil }
		req.Body, _ = req.GetBody()
	}
	x.record.BeginUpstream(req.Method, target)
	resp, err := x.agent.Do(req.WithContext(up.ctx))
	if errors.Is(err, egress.ErrBlocked) {
		x.agent.Suspect()
		return nil, &refusal.Error{Reason: refusal.SSRFBlocked, Message: registry.BlockedMessage, Hint: "Ask the agent's owner to correct its endpoint_url", Cause: err}
	}
	if neverConnected(err) && up.ctx.Err() == nil {
		x.agent.Suspect()
		return nil, refusal.Caused(refusal.AgentUnavailable, err)
	}
	x.forwarded = true
	if err != nil {
		return nil, x.failure(up, err)
	}
	x.record.UpstreamAnswered(resp.StatusCode)
	if err := checkAnswer(resp); err != nil {
		return nil, x.failure(up, errors.Join(err, resp.Body.Close()))
	}
	return resp, nil
}

// neverConnected reports whether err shows that the agent saw nothing of the call.
func neverConnected(err error) bool {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return true
	}
	if errors.Is(err, egress.ErrUnresolved) {
		return true
	}
	network, ok := errors.AsType[*net.OpError](err)
	return ok && network.Op == "dial"
}

func checkAnswer(resp *http.Response) error {
	if class := resp.StatusCode / 100; class != 2 && class != 4 && class != 5 {
		return fmt.Errorf("the agent answered HTTP %d: its card should name the very URL that takes calls", resp.StatusCode)
	}
	if coding := resp.Header.Get("Content-Encoding"); coding != "" && coding != "identity" {
		return fmt.Errorf("the agent answered with Content-Encoding %q, which was not offered", coding)
	}
	return nil
}

func isEventStream(contentType string) bool {
	if contentType == "application/json" {
		return false
	}
	media, _, _ := mime.ParseMediaType(contentType)
	return media == "text/event-stream"
}

func (x *exchange) readAnswer(resp *http.Response) ([]byte, error) {
	defer resp.Body.Close()
	answer, err := x.readWhole(resp)
	if err == nil {
		x.record.EndUpstream()
	}
	return answer, err
}

func (x *exchange) relayAnswer(up *upstream, resp *http.Response) error {
	answer, err := x.readAnswer(resp)
	if err != nil {
		return x.failure(up, err)
	}
	up.deadline.Stop()
	keepInStep()
	if answer, err = x.rewrite(answer, func() ([]byte, error) { return x.inspect(resp.StatusCode, answer) }); err != nil {
		return x.failure(up, err)
	}
	if x.errand != nil { // its wing writes the answer again, in another shape
		if err := x.borrow(2 * int64(len(answer))); err != nil {
			return err
		}
	}
	keepInStep()
	x.copyHeaderToCaller(resp.Header)
	x.answer(resp.StatusCode, answer)
	return nil
}

// inspect learns from an answer, and returns what the caller may see of it.
func (x *exchange) inspect(status int, answer []byte) ([]byte, error) {
	if err := x.settleHook(status, answer); err != nil {
		return nil, err
	}
	if status < http.StatusBadRequest {
		if x.call.Operation == a2a.ExtendedCard {
			return x.extendedCard(answer)
		}
		if err := x.learn(answer); err != nil {
			return nil, err
		}
	}
	return x.restoreWebhooks(x.r.Context(), answer)
}

func (x *exchange) answer(status int, body []byte) {
	if x.errand != nil {
		x.errand.Status, x.errand.Answer = status, body
		return
	}
	if err := x.holdOnly(body); err != nil {
		x.w.Header().Del("Etag")
		x.refuse(refusal.From(err))
		return
	}
	if status != http.StatusNoContent && status != http.StatusNotModified {
		x.w.Header()["Content-Length"] = []string{strconv.Itoa(len(body))}
	}
	x.share.Release() // before the caller can send its next call
	x.record.Status = status
	x.w.WriteHeader(status)
	if x.write(body) != nil {
		x.record.Failure = string(refusal.CallerLeft)
	}
}

// failure names what ended a call in flight.
func (x *exchange) failure(up *upstream, err error) error {
	switch cause := context.Cause(up.ctx); {
	case cause == nil:
		if refused, ok := errors.AsType[*refusal.Error](x.memoryFailure(err)); ok {
			return refused
		}
		return refusal.Caused(refusal.UpstreamError, err)
	case errors.Is(cause, errAgentSilent) && up.releaseStream != nil:
		return refusal.Hinted(refusal.UpstreamTimeout, "The stream was silent for too long. Subscribe again, or raise agents[].stream_idle_timeout")
	case errors.Is(cause, errAgentSilent):
		return refusal.New(refusal.UpstreamTimeout)
	case errors.Is(cause, ErrShutdown):
		return refusal.New(refusal.ShuttingDown)
	default:
		if refused, ok := errors.AsType[*refusal.Error](cause); ok { // a wing has called its errand off
			return refused
		}
		return refusal.New(refusal.CallerLeft)
	}
}
