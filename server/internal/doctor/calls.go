package doctor

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

const methodNotFound, taskNotFound = -32601, -32001

// checkCalls asks for a task that does not exist. That starts no work, and only an agent can say that it has none.
func (e *examiner) checkCalls(ctx context.Context, a *agentCheck, to protocol.Interface) {
	const check = "calls"
	pathKey, serverKey := a.key("call_path"), a.key("url")
	wrongPlace := cure{pathKey, "give the path that takes calls, or correct the address in the agent's card"}
	if to.Binding == protocol.GRPC {
		serverKey = a.key("grpc_url")
		wrongPlace = cure{serverKey, "give the address of the agent's gRPC server"}
	}
	failing := cure{serverKey, "the server there fails; see its log, or that of the proxy before it"}
	call, target, err := e.lookUp(a, to)
	if err != nil {
		a.fail(check, wrongPlace, "%s: %v", to.Dialect, causeOf(err))
		return
	}
	where := to.String() + " goes to " + target.String()
	status, answer, err := e.send(ctx, a, to, call)
	var rpc struct {
		Version string `json:"jsonrpc"`
		Error   struct{ Code int }
	}
	_ = json.Unmarshal(answer, &rpc) // any other answer has neither
	switch {
	case err != nil && refusal.From(err).Reason == refusal.UpstreamAuthFailed:
		a.fail(check, cure{a.key("auth"), "correct auth or tls, or have the agent accept them"}, "%s: %v", where, causeOf(err))
	case err != nil:
		a.fail(check, cureOr(err, peerKeys{url: serverKey, ca: a.key("ca_file")}, wrongPlace), "%s: %v", where, causeOf(err))
	case wantsCredential(status) && e.callersBringCredential(a):
		a.ok(check, "%s, which wants the caller's credential (HTTP %d)", where, status)
	case wantsCredential(status):
		a.fail(check, cure{a.key("headers"), "give the agent's credential, or set forward_authorization to pass on each caller's"}, "%s, which refuses the gateway (HTTP %d)", where, status)
	case rpc.Error.Code == methodNotFound:
		a.warn(check, cure{a.key("dialect"), "if sends fail too, say which dialect the agent really speaks"}, "%s, which does not know the method that gets a task", where)
	case status == http.StatusTooManyRequests:
		a.warn(check, cure{serverKey, "raise the limits of the server there, or keep below them with the agent's limits"}, "%s, which answers HTTP %d", where, status)
	case status >= http.StatusInternalServerError && status != http.StatusNotImplemented:
		a.fail(check, failing, "%s, which answers HTTP %d", where, status)
	case protocol.AgentFault(to.InJSON(), answer) != 0: // some say so of any task that they do not know
		a.warn(check, failing, "%s, which answers with an internal error", where)
	case to.Binding != a2a.REST && rpc.Version != "" && (status != http.StatusNotFound || rpc.Error.Code == taskNotFound),
		to.Binding == a2a.REST && speaksOfTask(answer, call.Path):
		a.ok(check, "%s, which answers", where)
	default:
		a.fail(check, wrongPlace, "%s, which answers HTTP %d, and not as an agent does", where, status)
	}
}

// callersBringCredential reports whether real calls would have one that the doctor's lacks.
func (e *examiner) callersBringCredential(a *agentCheck) bool {
	if a.Config.Auth != nil {
		return a.Config.Auth.Exchanges() // the doctor has no caller's token to exchange
	}
	set := func(name string) bool { return a.Config.Headers[http.CanonicalHeaderKey(name)] != "" }
	keys := slices.Concat(a.Card(a2a.V03).APIKeys(), a.Card(a2a.V1).APIKeys())
	if set("Authorization") || slices.ContainsFunc(keys, func(key a2a.APIKey) bool { return set(key.Name) }) {
		return false // the gateway's own takes its place
	}
	return e.Config.Security.Auth.Passthrough() || a.Config.ForwardAuthorization
}

// lookUp makes the call in an interface's dialect, and says where the gateway sends such calls.
func (e *examiner) lookUp(a *agentCheck, to protocol.Interface) (*a2a.Call, *url.URL, error) {
	params := map[string]string{"id": uuid.NewString()}
	if to.Tenant != "" {
		params["tenant"] = to.Tenant
	}
	call, err := rpcCall(a2a.V1, "GetTask", params)
	if err == nil && to.InJSON() != protocol.DialectOf(call) {
		_, call, err = protocol.Translate(call, to.Dialect)
	}
	if err != nil {
		return nil, nil, err
	}
	if to.Binding == protocol.GRPC {
		target, err := e.agents.GRPCTarget(a.Agent, to.URL, call.Tenant)
		return call, target, err
	}
	root := *call
	root.Path, root.Query = "", nil
	target, err := e.agents.Target(a.Agent, &root)
	return call, target, err
}

func rpcCall(version a2a.Version, method string, params any) (*a2a.Call, error) {
	body, err := json.Marshal(map[string]any{"jsonrpc": "2.0", "id": 1, "method": method, "params": params})
	if err != nil {
		return nil, err
	}
	header := http.Header{"Content-Type": {"application/json"}}
	header.Set(a2a.VersionHeader, string(version))
	return a2a.Parse(a2a.Request{Method: http.MethodPost, Header: header, Body: body})
}

func (e *examiner) send(ctx context.Context, a *agentCheck, to protocol.Interface, call *a2a.Call) (status int, answer []byte, _ error) {
	ctx, cancel := context.WithTimeout(ctx, min(a.Config.RequestTimeout, defaultTimeout))
	defer cancel()
	header := http.Header{"Accept": {"application/json"}, "User-Agent": {"sentinel-doctor"}}
	if to.Version == a2a.V1 {
		header.Set(a2a.VersionHeader, string(a2a.V1))
	}
	memory := new(inflight.Memory).Open(inflight.Holder{})
	defer memory.Close()
	resp, err := upstream.Send(ctx, upstream.Request{Agents: e.agents, Agent: a.Agent, Call: call, To: to, Header: header, Memory: memory, Record: new(telemetry.Record)})
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	if resp.Streams {
		event, err := resp.Body.Next(func() error { return nil })
		return resp.Status, event.Data, err
	}
	answer, err = resp.Body.Answer()
	return resp.Status, answer, err
}

// speaksOfTask tells an agent's "no such task" from a router's "no such path", which may quote the path.
func speaksOfTask(answer []byte, path string) bool {
	var decoded any
	if json.Unmarshal(answer, &decoded) != nil {
		return false
	}
	text := strings.ToLower(strings.ReplaceAll(fmt.Sprint(decoded), strings.TrimPrefix(path, "/"), ""))
	return strings.Contains(text, "task") || strings.Contains(text, "-32001")
}

// causeOf is what the gateway would log, where a refusal has only what a caller may see.
func causeOf(err error) error {
	if refused, ok := errors.AsType[*refusal.Error](err); ok {
		return cmp.Or(refused.Cause, error(refused))
	}
	return err
}
