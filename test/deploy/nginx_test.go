//go:build deploy && linux

package deploy

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	pb "github.com/a2aproject/a2a-go/v2/a2apb/v1"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

func trusting(roots *x509.CertPool) *tls.Config { return &tls.Config{RootCAs: roots} }

// front is the shipped nginx file before two replicas. Its requests go to nginx.
type front struct {
	*h.Gateway
	t        *testing.T
	roots    *x509.CertPool
	config   string
	ports    [2]string
	replicas [2]*h.Gateway
}

func startFront(t *testing.T, agent *h.Agent, delay string) *front {
	t.Helper()
	f := startReplicas(t, agent, delay)
	f.startNginx("127.0.0.1:"+f.ports[0], "127.0.0.1:"+f.ports[1])
	return f
}

func startReplicas(t *testing.T, agent *h.Agent, delay string) *front {
	t.Helper()
	f := &front{t: t, ports: [2]string{h.FreePort(t), h.FreePort(t)}}
	f.config = fmt.Sprintf(`
listen: {shutdown_delay: %s, trusted_proxies: [127.0.0.1], grpc: true, global_rate_limit: 0}
agents: [{name: echo, url: %s, translate: true}]
security: {rate_limit: {enabled: false}, replay: {nonce_policy: require, nonce_source: content}}
`, delay, agent.URL) + h.StorageBlock(servers.NewSchema(t), h.NewRedis(t).URL)
	f.startReplica(0)
	f.startReplica(1)
	return f
}

func (f *front) startNginx(first, second string, edits ...string) {
	t := f.t
	t.Helper()
	dir, address := t.TempDir(), "127.0.0.1:"+h.FreePort(t)
	f.roots = h.WriteCertificate(t, dir)
	h.WriteFile(t, dir, "sentinel.conf", replace(t, replace(t, h.ReadShipped(t, "docs/deploy/nginx.conf"), edits...),
		"listen 443", "listen "+address, "/etc/nginx/tls", dir, "10.0.0.11:8080", first, "10.0.0.12:8080", second))
	main := h.WriteFile(t, dir, "nginx.conf", `daemon off; master_process off; pid pid; error_log stderr notice; events {}
		http { client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .; include sentinel.conf; }`)
	nginx := h.Launch(t, h.Program(t, "nginx", "-e", "stderr", "-p", dir, "-c", main))
	nginx.Await("getrlimit") // which it logs once it has bound its port
	f.Gateway = &h.Gateway{Process: nginx, URL: "https://" + address, Client: h.NewClient(t)}
	f.Client.Transport.(*http.Transport).TLSClientConfig = trusting(f.roots)
}

func (f *front) startReplica(i int) {
	f.t.Helper()
	dir := f.t.TempDir()
	h.WriteFile(f.t, dir, "sentinel.yaml", f.config)
	f.replicas[i] = h.AwaitGateway(h.Launch(f.t, h.Command(dir, nil, "serve", "--port", f.ports[i])))
}

func TestARollingRestartBehindNginxLosesNoCall(t *testing.T) {
	agent := h.NewAgent(t)
	f := startFront(t, agent, "2s")
	var (
		callers sync.WaitGroup
		done    atomic.Bool
		sent    atomic.Int64
	)
	stop := func() { done.Store(true); callers.Wait() }
	defer stop()
	for range 8 {
		callers.Go(func() {
			for !done.Load() {
				sent.Add(1)
				if err := f.send(); err != nil {
					t.Error("a call was lost:", err)
					return
				}
			}
		})
	}
	awaitLoad := func(i int) {
		h.Eventually(t, "the replica has served calls", func() bool {
			return t.Failed() || strings.Count(f.replicas[i].Stdout.String(), `"msg":"audit"`) >= 100
		})
	}
	for i := range f.replicas {
		awaitLoad(i)
		h.Equal(t, "exit code", f.replicas[i].Stop(), 0)
		f.startReplica(i)
	}
	awaitLoad(1)
	stop()
	h.Equal(t, "calls that reached the agent", len(agent.Calls()), int(sent.Load()))
	t.Log("calls:", sent.Load())
}

// The delay covers the moment between a replica's yes and the call, which load alone seldom hits.
// So a relay holds the yes back until the replica has been told to stop.
func TestACallThatFollowsTheLastYesNeedsTheShutdownDelay(t *testing.T) {
	t.Parallel()
	for _, delay := range []string{"1h", "0s"} {
		agent := h.NewAgent(t)
		f := startReplicas(t, agent, delay)
		saidYes, stopping := make(chan struct{}, 1), make(chan struct{})
		proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: "127.0.0.1:" + f.ports[0]})
		proxy.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
		proxy.ModifyResponse = func(resp *http.Response) error {
			if resp.Request.URL.Path == "/readyz" {
				saidYes <- struct{}{}
				select {
				case <-stopping:
				case <-t.Context().Done():
				}
			}
			return nil
		}
		relay := h.NewUnstartedServer(t, proxy)
		relay.Start()
		f.startNginx(relay.Listener.Addr().String(), "127.0.0.1:"+f.ports[1], "proxy_read_timeout         2s", "proxy_read_timeout 1m")

		outcome := make(chan error, 1)
		go func() { outcome <- f.send() }()
		h.Eventually(t, "nginx has asked the first replica", func() bool { return len(saidYes) == 1 })
		f.replicas[0].Signal(syscall.SIGTERM)
		if delay == "0s" {
			f.replicas[0].Wait()
			close(stopping)
			h.Contains(t, fmt.Sprint(<-outcome), "502 Bad Gateway")
			h.Equal(t, "calls that nginx sent on to the other replica", len(agent.Calls()), 0)
		} else {
			f.replicas[0].Await("shutdown_delayed")
			close(stopping)
			h.Must(t, <-outcome)
			f.replicas[0].Await(`"msg":"audit"`)
		}
		f.replicas[0].Kill()
		f.replicas[1].Kill()
	}
}

func TestNginxAvoidsAStoppedReplicaThatIsListedByName(t *testing.T) {
	t.Parallel()
	f := startReplicas(t, h.NewAgent(t), "0s")
	f.startNginx("localhost:"+f.ports[0], "localhost:"+f.ports[1])
	f.replicas[1].Kill() // nginx asks the first, so a call that only took the next turn would come here
	for range 4 {
		h.Must(t, f.send())
	}
}

// send is never repeated by Go's client either, since it cannot read the body twice.
func (f *front) send() error {
	req, err := http.NewRequest(http.MethodPost, f.URL+"/agents/echo/", io.MultiReader(strings.NewReader(h.Send("hi"))))
	if err != nil {
		return err
	}
	req.Header = http.Header{"Content-Type": {"application/json"}, "Authorization": {"Bearer ann"}}
	resp, err := f.Client.Do(req)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && h.ParseJSON(string(body)).Get("result") == nil {
		err = fmt.Errorf("%s %s", resp.Status, body)
	}
	return err
}

func TestNginxPassesEachKindOfCall(t *testing.T) {
	t.Parallel()
	agent, caller := h.NewAgent(t), h.Bearer("ann")
	f := startFront(t, agent, "0s")
	f.Post("/agents/echo/", h.Send(strings.Repeat("a", 2<<20)), caller, "X-Forwarded-For: 203.0.113.9", "X-Large: "+strings.Repeat("a", 20<<10)).Want(t, 200)
	h.Equal(t, "the caller's address", agent.LastCall(t).Header.Get("X-Forwarded-For"), "127.0.0.1")
	h.Contains(t, f.Get("/agents/echo/.well-known/agent-card.json", "X-Forwarded-Host: forged.example.com").Body, `"`+f.URL+"/agents/echo/")
	// The gateway gets a call before its upload has ended, and so can reject it.
	unfinished, upload := io.Pipe()
	defer upload.Close()
	f.Do(http.MethodPost, "/agents/echo/", io.MultiReader(strings.NewReader(h.Send(strings.Repeat("a", 128<<10))), unfinished)).Want(t, 401, "auth_required")
	f.Get("/agents/echo/v1/tasks/a%2Fb", caller).Want(t, 400) // the gateway gets the path as it was sent
	f.Get("/.sentinel-ready").Want(t, 404)

	conn, err := grpc.NewClient("passthrough:///"+strings.TrimPrefix(f.URL, "https://"), grpc.WithNoProxy(), grpc.WithTransportCredentials(credentials.NewTLS(trusting(f.roots))))
	h.Must(t, err)
	defer conn.Close()
	message := &pb.Message{MessageId: "m", Role: pb.Role_ROLE_USER, Parts: []*pb.Part{{Content: &pb.Part_Text{Text: "over gRPC"}}}}
	_, err = pb.NewA2AServiceClient(conn).SendMessage(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer ann"), &pb.SendMessageRequest{Message: message})
	h.Must(t, err)
	h.Contains(t, agent.LastCall(t).Body, "over gRPC")

	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, `data: {"jsonrpc":"2.0","id":1,"result":{"kind":"task","id":"t","contextId":"c","status":{"state":"working"}}}`+"\n\n")
		<-r.Context().Done()
	})
	stream := f.OpenStream("/agents/echo/", h.RPC("message/stream", h.Message("hi")), caller)
	h.Equal(t, "the first event of an open stream", stream.Event().Text("result", "id"), "t")
	stream.Close()

	// With no replica ready, the caller still gets the gateway's own reason.
	agent.Close()
	f.replicas[0].Kill()
	f.replicas[1].Kill()
	for i, port := range f.ports {
		dir := t.TempDir()
		h.WriteFile(t, dir, "sentinel.yaml", f.config)
		f.replicas[i] = h.ServeUnreadyIn(t, dir, nil, "--port", port)
	}
	f.Get("/readyz").Want(t, 503)
	f.Post("/agents/echo/", h.Send("hi"), caller).Want(t, 503, "agent_unavailable")
}
