package frontend

import (
	"bytes"
	"cmp"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/refusal"
)

const agentsPrefix = "/agents/"

// httpCall is the front end of JSON-RPC and REST calls, and of card fetches.
type httpCall struct {
	*exchange
	agent   *agents.Agent // nil if the path names none
	request a2a.Request   // without its body
	events  *eventWriter  // nil unless a stream has begun
}

func (rt *router) serveAgent(w http.ResponseWriter, r *http.Request) {
	c := &httpCall{exchange: rt.begin(w, r), request: a2a.Request{Method: r.Method, Query: r.URL.RawQuery, Header: r.Header}}
	c.locate()
	c.Record.Protocol = string(a2a.BindingOf(c.request.Path))
	if err := c.checkHost(r, c.Client); err != nil {
		c.Finish(pipeline.Outcome{Err: err})
		return
	}
	c.Run(r.Context(), pipeline.Call{Frontend: c, Protocol: c.Record.Protocol, Request: c.request, Agent: c.agent})
}

// locate splits the path as it was sent. Nothing is decoded or cleaned, so no
// spelling of one agent's path can become another's.
func (c *httpCall) locate() {
	path := c.r.URL.EscapedPath()
	route := "/*"
	if below, ok := strings.CutPrefix(path, agentsPrefix); ok {
		name, _, _ := strings.Cut(below, "/")
		c.agent, path, route = c.Agents.Named(name), below[len(name):], agentsPrefix+"{name}/*"
		if a2a.BindingOf(path) == a2a.JSONRPC && (c.r.Method == http.MethodGet || c.r.Method == http.MethodHead) {
			path = a2a.CardPath // a2a-go takes a URL that has a path for that of the card
		}
	} else if id, ok := invokedAgent(path); ok {
		c.agent, path, route = cmp.Or(c.Agents.Find(id), c.Agents.Named(id)), "/", registryPath+"/{id}/invoke"
	} else if !isOwnPath(path) {
		c.agent = c.Agents.Named(c.defaultAgent)
	}
	if c.request.Path = path; c.agent != nil {
		c.Record.Route = route
		c.NoteAgent(c.agent)
	}
}

func invokedAgent(path string) (id string, ok bool) {
	below, ok := strings.CutPrefix(path, registryPath+"/")
	id, action, _ := strings.Cut(below, "/")
	return id, ok && action == "invoke"
}

// isOwnPath keeps the gateway's prefixes from being read as tenants of the default agent.
func isOwnPath(path string) bool {
	first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	switch strings.ToLower(first) {
	case "agents", "a2a", "docs", "healthz", "push", "readyz":
		return true
	default:
		return false
	}
}

func (c *httpCall) ReadBody() ([]byte, error) { return c.readBody(int64(c.cfg.Listen.MaxBodySize)) }

func (c *httpCall) Answer(answer pipeline.Answer) error {
	if c.events == nil {
		return c.answer(answer)
	}
	return c.answerLate(answer, a2a.BindingOf(c.request.Path), c.Send)
}

func (c *httpCall) KeepAlive(interval time.Duration, abort func(error)) {
	c.events = c.beginKeepAlives(interval, abort)
}

func (c *httpCall) BeginStream(stream pipeline.Stream) error {
	c.events = c.continueEvents(c.events, stream)
	return nil
}

func (c *httpCall) Send(events ...a2a.Event) error {
	return c.events.send(joined(events, func(event a2a.Event) []byte { return event.Raw }))
}

func (c *httpCall) Finish(outcome pipeline.Outcome) {
	defer c.end()
	if c.events != nil {
		defer c.events.close()
	}
	if outcome.Err == nil {
		return
	}
	if outcome.Unparsed != nil {
		c.keepStart([][]byte{outcome.Unparsed})
	}
	refused, parsed := refusal.From(outcome.Err), outcome.Parsed
	c.Refuse(refused)
	switch {
	case c.events != nil: // the status has long been sent
		c.events.fail(refused, c.errorFormat(parsed))
	case c.Record.Status != 0:
	case parsed != nil:
		format := c.errorFormat(parsed)
		c.writeRefusal(refused, func(io.Reader) refusal.Format { return format })
	default:
		c.writeRefusal(refused, func(rest io.Reader) refusal.Format { return c.errorFormat(c.outlineCall(rest)) })
	}
}

func (c *httpCall) errorFormat(parsed *a2a.Call) refusal.Format {
	return refusal.Format{
		BaseURL: c.baseURL(c.r, c.Client), RequestID: c.Record.RequestID,
		JSONRPC: parsed.Binding == a2a.JSONRPC, ID: []byte(parsed.ID), Legacy: parsed.Version == a2a.V03,
	}
}

// outlineCall finds enough of a call that was not parsed to address its refusal, and to name it in the record. Rest may be nil.
func (c *httpCall) outlineCall(rest io.Reader) *a2a.Call {
	request := c.request
	if a2a.BindingOf(request.Path) == a2a.JSONRPC {
		body := io.Reader(bytes.NewReader(c.unread.start))
		if rest != nil && !c.unread.cut {
			body = io.MultiReader(body, rest)
		}
		request.Body = outlineOf(body)
	}
	parsed, _ := pipeline.Parse(request, c.agent)
	c.Record.Operation = string(parsed.Operation)
	return parsed
}
