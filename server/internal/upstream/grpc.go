package upstream

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/protocol/grpc"
	"github.com/sentinel/sentinel/server/refusal"
)

// sendGRPC sends a call of 1.0 JSON-RPC over gRPC.
func sendGRPC(ctx context.Context, req Request) (*Response, error) {
	method := grpc.Method{Operation: req.Call.Operation}
	target, err := req.Agents.GRPCTarget(req.Agent, req.To.URL, req.Call.Tenant)
	if err != nil {
		return nil, &UnsentError{err}
	}
	for name := range req.Call.Query {
		if name != a2a.VersionHeader {
			return nil, &UnsentError{refusal.Hinted(refusal.Untranslatable, "The agent speaks gRPC, which has no query. Send %.64q in a header", name)}
		}
	}
	body := &grpcBody{ctx: ctx, memory: req.Memory, method: method, id: req.Call.ID}
	held := req.Memory.Bytes()
	frame, err := method.EncodeRequest(req.Call, body.borrow)
	if req.Memory.ShrinkTo(held + int64(len(frame))); err != nil {
		return nil, &UnsentError{err}
	}
	target.Path = method.Path()
	req.Record.BeginUpstream(http.MethodPost, target)
	sent := &requestBody{data: frame}
	out := &http.Request{
		Method: http.MethodPost, URL: target, Host: target.Host, Header: grpcHeader(ctx, req.Header),
		ContentLength: int64(len(frame)), GetBody: sent.open,
	}
	out.Body, _ = sent.open()
	if body.from, err = req.Agent.DoGRPC(out.WithContext(ctx)); err != nil { //nolint:bodyclose // with the Response
		return nil, unsentIfSo(ctx, req, err)
	}
	dropped := sent.drop()
	if dropped {
		req.Memory.ShrinkTo(held)
	}
	req.Record.UpstreamAnswered(body.from.StatusCode)
	if body.from.StatusCode == http.StatusRequestEntityTooLarge { // from a proxy in front of the agent
		return nil, errors.Join(refusal.Hinted(refusal.BodyTooLarge, "The agent takes no message of this size. Send a smaller one"), body.Close())
	}
	if body.from.StatusCode != http.StatusOK || !grpc.IsContentType(body.from.Header) {
		err := fmt.Errorf("%s answered HTTP %d, and not gRPC: set agents[].grpc_url", target.Host, body.from.StatusCode)
		return nil, errors.Join(err, body.Close())
	}
	body.to = &Response{
		Status: http.StatusOK, Header: body.from.Header.Clone(), Body: body, RequestDropped: dropped,
		Streams: method.Operation.Streams() && !grpc.HasStatus(body.from.Header),
	}
	grpc.DropOwnHeaders(body.to.Header)
	if !body.to.Streams {
		body.to.Header.Set("Content-Type", "application/json")
	}
	return body.to, nil
}

func grpcHeader(ctx context.Context, header http.Header) http.Header {
	grpc.DropOwnHeaders(header)
	header.Set("Content-Type", grpc.ContentType)
	header.Set("Te", "trailers")
	header.Set(grpc.AcceptEncodingHeader, "identity")
	if header.Get(a2a.VersionHeader) == "" {
		header.Set(a2a.VersionHeader, string(a2a.V1))
	}
	if _, named := header["User-Agent"]; !named {
		header["User-Agent"] = nil // or Go would add its own
	}
	if deadline, ok := ctx.Deadline(); ok {
		header.Set(grpc.TimeoutHeader, grpc.FormatTimeout(time.Until(deadline)))
	}
	return header
}

// grpcBody reads an agent's frames and its status as JSON-RPC.
type grpcBody struct {
	ctx    context.Context
	memory *inflight.Reservation
	method grpc.Method
	id     a2a.RPCID
	from   *http.Response
	to     *Response
	ended  bool
}

func (b *grpcBody) borrow(bytes int64) error { return b.memory.Borrow(b.ctx, bytes) }

func (b *grpcBody) Answer() ([]byte, error) {
	held := b.memory.Bytes()
	answer, err := b.message(MaxAnswerSize)
	if b.memory.ShrinkTo(held + int64(cap(answer))); err == nil {
		if _, err = grpc.ReadPrefix(b.from.Body); err == nil {
			return nil, errors.New("the agent answered a unary call with several messages")
		}
	}
	if !errors.Is(err, io.EOF) {
		return nil, err
	}
	status, failure, err := b.end()
	switch {
	case err != nil:
		return nil, err
	case failure != nil:
		b.to.Status, answer = status, failure
	case answer == nil:
		return nil, errors.New("the agent ended the call with neither an answer nor an error")
	}
	b.memory.ShrinkTo(held + int64(cap(answer)))
	return answer, nil
}

func (b *grpcBody) Next(beforeWait func() error) (a2a.Event, error) {
	if b.ended {
		return a2a.Event{}, io.EOF
	}
	if err := beforeWait(); err != nil {
		return a2a.Event{}, err
	}
	held, start := b.memory.Bytes(), "data: "
	data, err := b.message(a2a.MaxEventSize)
	if errors.Is(err, io.EOF) {
		if _, data, err = b.end(); data == nil && err == nil {
			err = io.EOF
		}
		start = "event: error\ndata: "
	}
	if err != nil {
		return a2a.Event{}, err
	}
	raw := slices.Concat([]byte(start), data, []byte("\n\n"))
	b.memory.ShrinkTo(held + int64(cap(raw)))
	return a2a.Event{Raw: raw, Data: slices.Clip(raw[len(start) : len(raw)-2])}, nil
}

// message reads the next frame as JSON, or returns io.EOF. Most bounds both forms.
func (b *grpcBody) message(most int64) ([]byte, error) {
	length, err := grpc.ReadPrefix(b.from.Body)
	if err != nil {
		return nil, fmt.Errorf("read the agent's message: %w", err)
	}
	doc, _, err := b.memory.ReadAll(b.ctx, inflight.Body{Source: io.LimitReader(b.from.Body, length), Length: length, Limit: most, Copies: 1})
	if err == nil {
		doc, err = b.method.DecodeAnswer(doc, b.id, b.borrow)
	}
	if errors.Is(err, inflight.ErrTooLarge) || int64(len(doc)) > most {
		return nil, fmt.Errorf("%w: over %d bytes", inflight.ErrTooLarge, most)
	}
	return doc, err
}

// end reads the trailers. Failure is the agent's error as JSON-RPC, or nil.
func (b *grpcBody) end() (httpStatus int, failure []byte, err error) {
	b.ended = true
	trailer := b.from.Trailer
	if trailer == nil { // a call that fails at once has only headers
		trailer = b.from.Header
	}
	for _, activated := range trailer[grpc.ExtensionsHeader] {
		if !slices.Contains(b.to.Header[grpc.ExtensionsHeader], activated) {
			b.to.Header.Add(grpc.ExtensionsHeader, activated)
		}
	}
	status, err := grpc.ReadStatus(trailer, b.borrow)
	if err != nil || status.Code == codes.OK {
		return 0, nil, err
	}
	return status.Answer(b.id)
}

func (b *grpcBody) Close() error { return b.from.Body.Close() }
