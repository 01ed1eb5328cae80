package frontend

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/internal/protocol/grpc"
	"github.com/sentinel/sentinel/server/refusal"
)

// grpcCall is the front end of gRPC. The pipeline gets each call as one of 1.0 JSON-RPC.
type grpcCall struct {
	*exchange
	method grpc.Method
	// tenant is as the caller gave it, with the agent's name.
	tenant string
	// stream is set once one has begun.
	stream pipeline.Stream
	// fromAgent is the header of the answer or the stream, and failure is the agent's own error.
	fromAgent http.Header
	failure   *grpc.Status
	// begun is set once the headers have been written, so that the status goes into trailers.
	begun bool
}

func (s *site) takesAsGRPC(r *http.Request) bool {
	return s.cfg.Listen.GRPC && r.ProtoMajor == 2 && r.Method == http.MethodPost && grpc.IsContentType(r.Header)
}

func (rt *router) serveGRPC(w http.ResponseWriter, r *http.Request) {
	c := &grpcCall{exchange: rt.begin(w, r)}
	c.Record.Protocol = string(a2a.GRPC)
	w.Header().Set("Content-Type", grpc.ContentType)
	w.Header().Set(grpc.AcceptEncodingHeader, "identity")
	if err := c.locate(); err != nil {
		c.Finish(pipeline.Outcome{Err: err})
		return
	}
	ctx := r.Context()
	if given := r.Header.Get(grpc.TimeoutHeader); given != "" {
		timeout, ok := grpc.ParseTimeout(given)
		if !ok {
			c.Finish(pipeline.Outcome{Err: refusal.Hinted(refusal.InvalidRequest, "Write grpc-timeout as up to eight digits and a unit, such as 500m")})
			return
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, timeout, refusal.Hinted(refusal.UpstreamTimeout, "The call's own deadline has passed. Give it a longer one"))
		defer cancel()
	}
	request := a2a.Request{Method: http.MethodPost, Path: "/", Header: c.headerAsJSON()}
	c.Run(ctx, pipeline.Call{Frontend: c, Protocol: c.Record.Protocol, Request: request, Route: c.route, SyntheticID: true})
}

// locate finds the method. A request that has none needs no credential to be told so.
func (c *grpcCall) locate() error {
	if err := c.checkHost(c.r, c.Client); err != nil {
		return err
	}
	path := c.r.URL.EscapedPath()
	if method, known := grpc.MethodAt(path); known {
		c.method = method
		c.Record.Route, c.Record.Operation = grpc.Service+"{method}", string(c.method.Operation)
		return nil
	}
	if err := c.LimitAddress(); err != nil {
		return err
	}
	if strings.HasPrefix(path, grpc.LegacyService) {
		return refusal.Hinted(refusal.UnknownMethod, "The gRPC of A2A 0.3 is not served. Use A2A 1.0, or 0.3 over JSON-RPC or REST")
	}
	return refusal.Hinted(refusal.UnknownMethod, "Call a method of %s", strings.Trim(grpc.Service, "/"))
}

// headerAsJSON is the call's metadata, as the same call would have it on JSON-RPC.
func (c *grpcCall) headerAsJSON() http.Header {
	header := c.r.Header.Clone()
	grpc.DropOwnHeaders(header)
	header.Set("Content-Type", "application/json")
	if header.Set("Accept", "application/json"); c.method.Operation.Streams() {
		header.Set("Accept", "text/event-stream")
	}
	if header.Get(a2a.VersionHeader) == "" { // the service's name says it
		header.Set(a2a.VersionHeader, string(a2a.V1))
	}
	return header
}

func (c *grpcCall) ReadBody() (body []byte, err error) {
	held := c.Memory.Bytes()
	wire, err := c.readMessage()
	switch {
	case errors.Is(err, grpc.ErrCompressed):
		return nil, &refusal.Error{Reason: refusal.UnsupportedMedia, Hint: "Send the message uncompressed", Cause: grpc.ErrCompressed}
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return nil, refusal.Hinted(refusal.InvalidRequest, "Send one whole message")
	case err != nil:
		return nil, err
	}
	if body, c.tenant, err = c.method.DecodeRequest(wire, c.Borrow); err != nil {
		return nil, err
	}
	c.Memory.ShrinkTo(held + int64(cap(body)))
	if err := c.Hold(body); err != nil {
		return nil, err
	}
	return body, nil
}

func (c *grpcCall) readMessage() ([]byte, error) {
	source := &pacedBody{x: c.exchange, nextChunk: chunkSize}
	length, err := grpc.ReadPrefix(source)
	if err != nil {
		return nil, err
	}
	wire, _, err := c.Read(io.LimitReader(source, length), length, int64(c.cfg.Listen.MaxBodySize))
	if err != nil {
		return nil, err
	}
	switch _, err := grpc.ReadPrefix(source); {
	case err == nil:
		return nil, refusal.Hinted(refusal.InvalidRequest, "Send one message in each call")
	case errors.Is(err, io.EOF):
		return wire, nil
	default:
		return nil, err
	}
}

func (c *grpcCall) route() (*agents.Agent, error) {
	name, _ := protocol.SplitTenant(c.tenant)
	if c.tenant == "" {
		name = c.defaultAgent
	}
	if agent := c.Agents.Named(name); agent != nil {
		return agent, nil
	}
	if c.tenant == "" {
		return nil, refusal.Hinted(refusal.NotFound, "There is no default agent. Send the tenant of the GRPC interface in the agent's card")
	}
	return nil, refusal.Hinted(refusal.NotFound, "No agent is named %.64q. Send the tenant of the GRPC interface in the agent's card", name)
}

func (c *grpcCall) Answer(answer pipeline.Answer) error {
	reply, err := c.method.EncodeAnswer(answer.Status, answer.Body, c.tenant, c.Borrow)
	if err != nil {
		return err
	}
	c.Memory.ShrinkTo(int64(len(answer.Body) + len(reply.Frame))) // the pipeline still has the first
	if len(answer.Body) <= chunkSize {
		c.Release() // as holdOnly does
	}
	c.addMetadata(answer.Status, answer.Header)
	if c.failure = reply.Failure; c.failure != nil {
		return nil
	}
	if c.flush(reply.Frame) != nil {
		c.Record.Failure = string(refusal.CallerLeft)
	}
	return nil
}

func (c *grpcCall) addMetadata(status int, header http.Header) {
	c.Record.Status, c.fromAgent = status, header
	grpc.DropOwnHeaders(header)
	c.addHeader(header)
}

// flush sends the headers, if they have not left yet, and frame.
func (c *grpcCall) flush(frame []byte) error {
	c.begun = true
	control := http.NewResponseController(c.w)
	if err := c.write(frame); err != nil {
		return err
	}
	if err := control.Flush(); err != nil {
		return err
	}
	return control.SetWriteDeadline(time.Time{}) // HTTP/2 would reset a quiet stream at the deadline
}

// KeepAlive sends the headers, which is all that a gRPC call can say without a message.
func (c *grpcCall) KeepAlive(_ time.Duration, abort func(error)) {
	if err := c.flush(nil); err != nil {
		abort(err)
	}
}

func (c *grpcCall) BeginStream(stream pipeline.Stream) error {
	if !stream.Requested {
		return pipeline.ErrUnary
	}
	c.stream = stream
	c.addMetadata(stream.Status, stream.Header)
	if err := c.flush(nil); err != nil {
		stream.Abort(err)
	}
	return nil
}

func (c *grpcCall) Send(events ...a2a.Event) error {
	for _, event := range events {
		if err := c.writeEvent(event); err != nil {
			return err
		}
	}
	return c.flush(nil)
}

func (c *grpcCall) writeEvent(event a2a.Event) error {
	if !protocol.IsEvent(event.Data) || c.failure != nil {
		return nil
	}
	held := c.Memory.Bytes()
	reply, err := c.method.EncodeAnswer(c.stream.Status, event.Data, c.tenant, c.Borrow)
	c.Memory.ShrinkTo(held + int64(len(reply.Frame)))
	switch c.failure = reply.Failure; {
	case err != nil:
		c.stream.Abort(err)
		return err
	case c.failure != nil: // nothing can follow a status
		c.stream.Abort(context.Canceled)
		return nil
	default:
		return c.write(reply.Frame)
	}
}

func (c *grpcCall) Finish(outcome pipeline.Outcome) {
	defer c.end()
	status := &grpc.Status{}
	if c.failure != nil {
		status = c.failure
	} else if outcome.Err != nil {
		refused := refusal.From(outcome.Err)
		if c.Refuse(refused); c.Record.Status == 0 {
			c.Record.Status = refused.Status()
		}
		status = grpc.Refusal(refused, c.Record.RequestID)
	}
	allowWrite(c.w)
	if !c.begun { // clients retry only a call that ends in its headers
		status.Write(c.w.Header(), "")
		return
	}
	status.Write(c.w.Header(), http.TrailerPrefix)
	if activated := c.fromAgent[grpc.ExtensionsHeader]; activated != nil { // some clients look here, and a stream's may be known only now
		c.w.Header()[http.TrailerPrefix+grpc.ExtensionsHeader] = activated
	}
}
