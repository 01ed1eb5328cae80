package e2e

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// operated is a gateway in jwt mode with its default limits, a management listener, and two agents, of which front may call echo.
type operated struct {
	*h.Gateway
	t      *testing.T
	issuer *h.Issuer
	agent  *h.Agent
	config string
}

// newOperated puts more at the end of the security block.
func newOperated(t *testing.T, more string) *operated {
	o := &operated{t: t, issuer: h.NewIssuer(t), agent: h.NewAgent(t)}
	o.agent.Handle(workOrStream)
	o.config = fmt.Sprintf(`external_url: https://gateway.example.com
listen: {grpc: true}
mcp: {enabled: true, port: 0, auth: {token: %s}}
telemetry: {prometheus: {listen: '127.0.0.1:0'}}
agents:
  - {name: echo, url: '%s', default: true, translate: true}
  - {name: front, url: '%[2]s', caller_token: {}, may_call: [echo]}
security:
  auth: {mode: jwt, schemes: [%s]}
`, mcpToken, o.agent.URL, o.issuer.Scheme()) + more
	o.Gateway = h.Serve(t, o.config)
	return o
}

// workOrStream answers with a working task that is named after the text, or the id that is asked for. It keeps a stream open.
func workOrStream(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	call := h.ParseJSON(string(body))
	id := call.Text("params", "id") + call.Text("params", "message", "parts", 0, "text")
	if cost, reports := strings.CutPrefix(id, "costs-"); reports {
		w.Header().Set("X-Sentinel-Cost", cost)
	}
	answer := result(task(id, "of-"+id, "working"))
	if call.Text("method") != "message/stream" {
		h.Answer(answer)(w, r)
		return
	}
	h.Emit(w, "data: "+answer+"\n\n")
	<-r.Context().Done()
}

// run runs a command that asks the management listener.
func (o *operated) run(args ...string) h.Result {
	o.t.Helper()
	return h.Run(o.t, o.Dir, append(args, "--url", o.ManagementURL(), "--token", mcpToken)...)
}

// order does what a command does, without the cost of a process.
func (o *operated) order(action string, fields ...any) *h.Response {
	o.t.Helper()
	return o.Management().Post("/api/"+action, object(fields...), h.Bearer(mcpToken))
}

func (o *operated) send(text, credential string) *h.Response {
	o.t.Helper()
	return o.Post(echo, h.Send(text), credential)
}

// stream opens a stream, and reads its first event.
func (o *operated) stream(text, credential string) *h.Stream {
	o.t.Helper()
	return openWork(o.Gateway, text, credential)
}

func openWork(g *h.Gateway, text, credential string) *h.Stream {
	stream := g.OpenStream(echo, h.RPC("message/stream", h.Message(text)), credential)
	stream.Event()
	return stream
}

// delegated returns the credential with which front calls onward for a user.
func (o *operated) delegated(text, credential string) string {
	o.t.Helper()
	o.Post("/agents/front/", h.Send(text), credential).Want(o.t, 200)
	return h.Bearer(o.agent.LastCall(o.t).Header.Get("X-Sentinel-Caller"))
}

// wantOpen checks that exactly the streams with these request ids are still open.
func (o *operated) wantOpen(streams ...*h.Stream) {
	o.t.Helper()
	h.Eventually(o.t, "only the other calls are open", func() bool {
		return o.order("calls/list").Get("calls", len(streams)) == nil
	})
	listed := o.order("calls/list").Want(o.t, 200).Body
	for _, stream := range streams {
		h.Contains(o.t, listed, stream.Header.Get("X-Sentinel-Request-Id"))
	}
}

// wantEnd reads a stream's last event, which must be a refusal.
func wantEnd(t *testing.T, stream *h.Stream, reason string, hints ...string) {
	t.Helper()
	last := stream.Event()
	h.Equal(t, "why the stream ended", last.Text("error", "reason"), reason)
	h.Contains(t, last.Text("error", "hint"), hints...)
	h.Equal(t, "what follows the last event", strings.TrimSpace(stream.Rest()), "")
}
