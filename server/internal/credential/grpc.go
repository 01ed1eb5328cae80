package credential

import (
	"bufio"
	"errors"
	"io"
	"net/http"

	"github.com/sentinel/sentinel/server/refusal"
)

func isUnauthenticated(header http.Header) bool { return header.Get("Grpc-Status") == "16" }

// refusesGRPC reports whether a call ends as UNAUTHENTICATED before its first message. The status may be in the
// headers or in the trailers, so this waits for the first byte of the body.
func refusesGRPC(resp *http.Response, sent *token) bool {
	if resp.StatusCode != http.StatusOK || resp.Header.Get("Grpc-Status") != "" {
		return isUnauthenticated(resp.Header)
	}
	const smallest = 16 // larger reads pass the buffer by
	body := &grpcBody{Closer: resp.Body, content: bufio.NewReaderSize(resp.Body, smallest), resp: resp, sent: sent}
	resp.Body = body
	_, err := body.content.Peek(1) // the next read meets any other error again
	return errors.Is(err, io.EOF) && isUnauthenticated(resp.Trailer)
}

// grpcBody keeps an UNAUTHENTICATED that comes after a message from blaming the caller. The agent has acted, so the call is not sent again.
type grpcBody struct {
	io.Closer
	content *bufio.Reader
	resp    *http.Response
	sent    *token
}

func (b *grpcBody) Read(p []byte) (int, error) {
	n, err := b.content.Read(p)
	if !errors.Is(err, io.EOF) {
		return n, err
	}
	if isUnauthenticated(b.resp.Trailer) {
		return n, refusal.Caused(refusal.UpstreamAuthFailed, errors.New("the agent refused the gateway's credential after it had begun to answer"))
	}
	conceal(b.resp.Trailer, b.sent)
	return n, err
}
