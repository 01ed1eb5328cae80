package e2e

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// instance is an agent that keeps its tasks in memory, and takes calls only at the path in its own card.
// The ids of its tasks start with its name. A message whose text is "hold" gets a stream that stays open.
type instance struct {
	name, port string
	server     *http.Server

	mu       sync.Mutex
	version  string
	tasks    map[string]string
	messages []string // the body of each send
	cards    int      // how often its card was fetched
	// before runs ahead of the answer to each send.
	before func(task, body string)
	finish chan struct{}
}

func newInstance(t *testing.T, name string) *instance {
	i := &instance{name: name, port: h.FreePort(t), version: "1", tasks: map[string]string{}, finish: make(chan struct{})}
	i.start(t)
	return i
}

func (i *instance) start(t *testing.T) {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:"+i.port)
	h.Must(t, err)
	server := &http.Server{Handler: i}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	i.server = server
}

// kill closes the port and every connection, as the end of a process does.
func (i *instance) kill() { _ = i.server.Close() }

func (i *instance) url() string { return "http://127.0.0.1:" + i.port }

func (i *instance) locked(do func()) {
	i.mu.Lock()
	defer i.mu.Unlock()
	do()
}

func (i *instance) sends() (bodies []string) {
	i.locked(func() { bodies = slices.Clone(i.messages) })
	return bodies
}

// awaitPolls waits until the gateway has judged the card that the instance shows now.
func (i *instance) awaitPolls(t *testing.T) {
	var from, now int
	i.locked(func() { from = i.cards })
	h.Eventually(t, "the card is polled", func() bool {
		i.locked(func() { now = i.cards })
		return now >= from+6
	})
}

func (i *instance) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	raw, _ := io.ReadAll(r.Body)
	body, rpc := h.ParseJSON(string(raw)), r.URL.Path == "/"+i.name+"/rpc"
	if rpc {
		body = h.JSON{Value: body.Get("params")}
	}
	switch _, id, _ := strings.Cut(r.URL.Path, "/tasks/"); {
	case strings.Contains(r.URL.Path, "/.well-known/"):
		h.Answer(i.card())(w, r)
	case !strings.HasPrefix(r.URL.Path, "/"+i.name+"/"):
		http.NotFound(w, r)
	case body.Text("message", "parts", 0, "text") == "hold":
		task := i.newTask(body, string(raw))
		h.Emit(w, "data: "+result(task)+"\n\n")
		select {
		case <-i.finish:
			h.Emit(w, "data: "+result(strings.Replace(task, "working", "completed", 1))+"\n\n")
		case <-r.Context().Done():
		}
	case body.Get("message") != nil:
		wire{rpc: rpc}.answer(i.newTask(body, string(raw)))(w, r)
	default:
		wire{rpc: rpc}.answer(i.read(cmp.Or(id, body.Text("id"))))(w, r)
	}
}

func (i *instance) card() string {
	i.mu.Lock()
	defer i.mu.Unlock()
	i.cards++
	return fmt.Sprintf(`{"name":"mock","description":"A test agent.","version":%q,"protocolVersion":"0.3.0","iconUrl":"%[2]s/icon.png",
"url":"%[2]s/%[3]s/rpc","preferredTransport":"JSONRPC","capabilities":{"streaming":true},
"additionalInterfaces":[{"url":"%[2]s/%[3]s/rest","transport":"HTTP+JSON"}],"skills":[]}`, i.version, i.url(), i.name)
}

func (i *instance) newTask(params h.JSON, body string) string {
	i.mu.Lock()
	i.messages = append(i.messages, body)
	id := fmt.Sprintf("%s%d", i.name, len(i.messages))
	task := fmt.Sprintf(`{"kind":"task","id":%q,"contextId":%q,"status":{"state":"working"}}`, id, cmp.Or(params.Text("message", "contextId"), "of-"+id))
	i.tasks[id] = task
	before := i.before
	i.mu.Unlock()
	if before != nil {
		before(task, body)
	}
	return task
}

// read returns a task, or the list of all for "".
func (i *instance) read(id string) string {
	i.mu.Lock()
	defer i.mu.Unlock()
	if id == "" {
		return listOf(slices.Collect(maps.Values(i.tasks))...)
	}
	return cmp.Or(i.tasks[id], "{}")
}

// instancesBlock configures the agent echo, with more keys if given.
func instancesBlock(instances []*instance, keys ...string) string {
	var urls []string
	for _, i := range instances {
		urls = append(urls, i.url())
	}
	return fmt.Sprintf("agents: [{name: echo, urls: %s, %s}]\n", h.ToJSON(urls), strings.Join(keys, ", "))
}

const operatorToken = "the-operator-token"

// watched turns on what shows the instances.
const watched = "mcp: {enabled: true, port: 0, auth: {token: " + operatorToken + "}}\ntelemetry: {prometheus: {listen: '127.0.0.1:0'}}\n"

// serveInstances starts the instances a and b, and a gateway that has found both healthy.
func serveInstances(t *testing.T, config string, keys ...string) (g *h.Gateway, a, b *instance) {
	t.Helper()
	a, b = newInstance(t, "a"), newInstance(t, "b")
	g = h.Serve(t, instancesBlock([]*instance{a, b}, keys...)+watched+config)
	g.AwaitMetric(2, "sentinel_instance_healthy")
	return g, a, b
}

// taskIn is the id of the task in an answer.
func (w wire) taskIn(t *testing.T, resp *h.Response) string {
	t.Helper()
	if w.rpc {
		return resp.Want(t, 200).Text("result", "id")
	}
	return resp.Want(t, 200).Text("id")
}

// sendForTask sends a message in 0.3 JSON-RPC, and returns its task's id.
func sendForTask(t *testing.T, g *h.Gateway, params string, headers ...string) string {
	t.Helper()
	return g.Post(echo, h.RPC("message/send", params), headers...).Want(t, 200).Text("result", "id")
}

func readTask(g *h.Gateway, id string, headers ...string) *h.Response {
	return g.Post(echo, h.RPC("tasks/get", `{"id":"`+id+`"}`), headers...)
}

func wantReadable(t *testing.T, g *h.Gateway, id string, headers ...string) {
	t.Helper()
	h.Equal(t, "the task", readTask(g, id, headers...).Want(t, 200).Text("result", "id"), id)
}
