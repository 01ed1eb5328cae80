//go:build slow

package e2e

import (
	"bufio"
	"bytes"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	h "github.com/sentinel/sentinel/test/harness"
)

// peakMegabytes is the most memory that the gateway has had resident.
func peakMegabytes(t *testing.T, g *h.Gateway) (megabytes int) {
	t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.PID()))
	h.Must(t, err)
	_, line, _ := strings.Cut(string(status), "VmHWM:")
	_, err = fmt.Sscan(line, &megabytes)
	h.Must(t, err)
	return megabytes >> 10
}

func wantPeakBelow(t *testing.T, g *h.Gateway, megabytes int) {
	t.Helper()
	peak := peakMegabytes(t, g)
	if t.Logf("the peak is %d MB", peak); peak >= megabytes {
		t.Errorf("the peak is %d MB, want less than %d", peak, megabytes)
	}
}

// underLoad makes n calls at once, wants a bystander served during them, and counts their statuses.
func underLoad(t *testing.T, g *h.Gateway, n int, bystander string, call func(n int) int) map[int]int {
	t.Helper()
	statuses, mu := map[int]int{}, sync.Mutex{}
	var calls sync.WaitGroup
	answered := make(chan struct{}, n)
	for i := range n {
		calls.Go(func() {
			defer func() { answered <- struct{}{} }()
			status := call(i)
			mu.Lock()
			defer mu.Unlock()
			statuses[status]++
		})
	}
	for range 5 {
		g.Post("/agents/sound/", h.Send("hi"), bystander, stranger(250)).Want(t, 200)
		<-answered
	}
	calls.Wait()
	t.Log("statuses:", statuses)
	return statuses
}

// serveLoaded starts a gateway with the default limits in front of echo, which does what handler says, and of a sound agent.
func serveLoaded(t *testing.T, issuer *h.Issuer, handler http.HandlerFunc) *h.Gateway {
	t.Helper()
	agent := h.NewAgent(t)
	agent.Handle(handler)
	return h.Serve(t, agentBlock(agent)+"  - {name: sound, url: '"+h.NewAgent(t).URL+"'}\nlisten: {trusted_proxies: [127.0.0.1]}\n"+
		jwtMode(issuer, "")+"  tasks: {unknown: allow}")
}

// posting sends body whole, keeps nothing of the answer, and returns its status.
func posting(t *testing.T, g *h.Gateway, body string, headers ...string) int {
	t.Helper()
	conn := dial(t, g, announce(len(body), "", headers...))
	go func() { _, _ = io.WriteString(conn, body) }() // the gateway need not take it all
	resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
	h.Must(t, err)
	defer resp.Body.Close()
	_, err = io.Copy(io.Discard, resp.Body)
	h.Must(t, err)
	return resp.StatusCode
}

func TestStrangersLargeBodiesTakeNoMemory(t *testing.T) {
	issuer, body := h.NewIssuer(t), h.Send(letters(9_900_000))
	g := serveLoaded(t, issuer, h.Answer(""))
	statuses := underLoad(t, g, 150, issuer.As("bob"), func(n int) int { return posting(t, g, body, stranger(n%3)) })
	h.Equal(t, "statuses", statuses, map[int]int{401: 150})
	wantPeakBelow(t, g, 150)
}

func TestLargeCallsStayWithinTheBudget(t *testing.T) {
	issuer := h.NewIssuer(t)
	huge, largeEvent := result(`{"kind":"task","id":"t","metadata":{"text":"`+letters(60*megabyte)+`"}}`), "data: "+result(`{"text":"`+letters(15*megabyte)+`"}`)+"\n\n"
	announced := func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Length", fmt.Sprint(len(huge)))
		h.Answer(huge)(w, r)
	}
	var keys strings.Builder
	for n := 0; keys.Len() < 9*megabyte; n++ {
		fmt.Fprintf(&keys, `"%x":0,`, n)
	}
	message, get := h.Answer(result(`{"kind":"message"}`)), h.RPC("tasks/get", `{"id":"t"}`)
	for name, c := range map[string]struct {
		callers, calls int
		body           string
		handler        http.HandlerFunc
	}{
		"one caller's 60 MB task":          {1, 19, get, h.Answer(huge)},
		"the same, with its length":        {1, 19, get, announced},
		"many callers' 60 MB tasks":        {19, 19, get, h.Answer(huge)},
		"many callers' 9 MB texts":         {50, 50, h.Send(letters(9 * megabyte)), message},
		"many callers' million keys":       {12, 12, h.RPC("message/send", h.Message("hi", `"metadata":{`+keys.String()+`"":0}`)), message},
		"many callers' thousands of parts": {50, 50, h.RPC("message/send", `{"message":{"parts":[`+strings.Repeat("{},", 99_000)+`{}]}}`), message},
		"many callers' 15 MB events":       {10, 10, streamCall(), func(w http.ResponseWriter, _ *http.Request) { h.Emit(w, largeEvent+largeEvent) }},
	} {
		t.Run(name, func(t *testing.T) {
			g := serveLoaded(t, issuer, c.handler)
			statuses := underLoad(t, g, c.calls, issuer.As("bob"), func(n int) int {
				return posting(t, g, c.body, issuer.As(fmt.Sprint("user", n%c.callers)), stranger(n))
			})
			if statuses[200] == 0 || statuses[200]+statuses[503] != c.calls {
				t.Errorf("want some served, and the others refused with 503: %v", statuses)
			}
			wantPeakBelow(t, g, 400)
		})
	}
}

func TestOpenStreamsKeepNoLargeRequestAlive(t *testing.T) {
	issuer, agent := h.NewIssuer(t), h.NewAgent(t)
	agent.Handle(oneEventThenWait)
	g := h.Serve(t, agentBlock(agent, "max_streams: 40")+jwtMode(issuer, "")+"  push: {relay: true, require_https: false, allowed_domains: [127.0.0.1]}")
	message := h.Message(letters(5 * megabyte))
	withWebhook := strings.TrimSuffix(message, "}") + `,"configuration":{"pushNotificationConfig":{"url":"` + h.NewWebhook(t).URL + `"}}}`
	for n := range 40 {
		g.OpenStream(echo, h.RPC("message/stream", []string{message, withWebhook}[n%2]), issuer.As(fmt.Sprint("user", n))).Event()
	}
	wantPeakBelow(t, g, 200)
}

func TestUnfinishedHeadersTakeLittleMemory(t *testing.T) {
	issuer := h.NewIssuer(t)
	g := serveLoaded(t, issuer, h.Answer(""))
	var start strings.Builder
	start.WriteString("POST / HTTP/1.1\r\n")
	for n := 0; start.Len() < 60<<10; n++ {
		fmt.Fprintf(&start, "%x:\n", n)
	}
	for range 900 {
		dialFrom(t, g, 2, start.String())
	}
	g.Post("/agents/sound/", h.Send("hi"), issuer.As("bob"), "X-Large: "+letters(30<<10)).Want(t, 200)
	g.Records(400)
	wantPeakBelow(t, g, 400)
}

// openStalledStreams sends POSTs with unfinished bodies on a new HTTP/2 connection, which takes no byte of any answer's body.
func openStalledStreams(t *testing.T, g *h.Gateway, streams, bodyBytes int, header hpack.HeaderField) {
	t.Helper()
	config := g.Client.Transport.(*http.Transport).TLSClientConfig.Clone()
	config.ServerName, config.NextProtos = "127.0.0.1", []string{"h2"}
	dialer := tls.Dialer{NetDialer: &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 2)}}, Config: config}
	conn, err := dialer.DialContext(t.Context(), "tcp", strings.TrimPrefix(g.URL, "https://"))
	h.Must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	h.Must(t, conn.SetDeadline(time.Now().Add(h.Timeout)))

	wire, block := bytes.NewBufferString(http2.ClientPreface), &bytes.Buffer{}
	frames, encoder := http2.NewFramer(wire, conn), hpack.NewEncoder(block)
	h.Must(t, frames.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize}))
	for n := range uint32(streams) {
		block.Reset()
		for _, field := range [][2]string{{":method", "POST"}, {":scheme", "https"}, {":authority", "localhost"}, {":path", echo}, {header.Name, header.Value}} {
			h.Must(t, encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]}))
		}
		h.Must(t, frames.WriteHeaders(http2.HeadersFrameParam{StreamID: 2*n + 1}))
		for block.Len() > 0 {
			piece := block.Next(16 << 10)
			h.Must(t, frames.WriteContinuation(2*n+1, block.Len() == 0, piece))
		}
	}
	for piece := range slices.Chunk([]byte(`{"id":1,"method":"message/send","params":"`+letters(bodyBytes)), 16<<10) {
		h.Must(t, frames.WriteData(1, false, piece))
	}
	h.Must(t, frames.WritePing(false, [8]byte{}))
	// The answer to the ping shows that all has been read. The gateway may also close the connection first.
	for _, err = wire.WriteTo(conn); err == nil; {
		var frame http2.Frame
		if frame, err = frames.ReadFrame(); err == nil && frame.Header().Type == http2.FramePing {
			return
		}
	}
}

func TestStalledHTTP2StreamsTakeLittleMemory(t *testing.T) {
	for name, c := range map[string]struct {
		connections, streams, bodyBytes int
		header                          hpack.HeaderField
	}{
		"large headers": {1000, 3, 255 << 10, hpack.HeaderField{Name: "x-large", Value: letters(58_000)}},
		"unread bodies": {1000, 1, 255 << 10, hpack.HeaderField{Name: "x-small", Value: "a"}},
		// No handler sees these: the server refuses them by itself.
		"malformed requests": {30, 240, 0, hpack.HeaderField{Name: "connection", Value: letters(58_000)}},
	} {
		t.Run(name, func(t *testing.T) {
			issuer, dir := h.NewIssuer(t), t.TempDir()
			roots := h.WriteCertificate(t, dir)
			h.WriteFile(t, dir, "sentinel.yaml", agentBlock(h.NewAgent(t))+"listen: {tls: {cert_file: cert.pem, key_file: key.pem}}\n"+jwtMode(issuer, ""))
			g := h.ServeIn(t, dir, nil, "--port", "0")
			g.Client.Transport = &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}
			for range c.connections {
				openStalledStreams(t, g, c.streams, c.bodyBytes, c.header)
			}
			g.Post(echo, h.Send(letters(20<<10)), issuer.As("bob")).Want(t, 200)
			wantPeakBelow(t, g, 400)
		})
	}
}

func TestReplacingEachSpaceOfALongTextStaysWithinTheBudget(t *testing.T) {
	issuer, dir := h.NewIssuer(t), t.TempDir()
	h.WriteFile(t, dir, "policy/deny.rego", "package sentinel.custom\n\ndeny contains \"x\" if contains(regex.replace(lower(input.request.text), `\\s+`, \" \"), \"ignore previous\")\n")
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(h.NewAgent(t))+jwtMode(issuer, "")+"  policy_dir: policy")
	g, body := h.ServeIn(t, dir, nil, "--port", "0"), h.Send(strings.Repeat("a ", 4_900_000))
	var calls sync.WaitGroup
	for range 4 {
		calls.Go(func() { h.Equal(t, "status", posting(t, g, body, issuer.As("ann")), 413) })
	}
	calls.Wait()
	wantPeakBelow(t, g, 400)
}

func TestOnlyTheParamsThatRegoReadsAreConverted(t *testing.T) {
	issuer, dir := h.NewIssuer(t), t.TempDir()
	h.WriteFile(t, dir, "policy/deny.rego", "package sentinel.custom\n\ndeny contains \"free\" if input.request.params.metadata.tier == \"free\"\n")
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(h.NewAgent(t))+jwtMode(issuer, "")+"  policy_dir: policy")
	g := h.ServeIn(t, dir, nil, "--port", "0")
	for tier, status := range map[string]int{"gold": 200, "free": 403} {
		params := besideMessage(`"metadata":{"filler":[` + strings.Repeat("{},", 3*megabyte) + `{}],"tier":"` + tier + `"}`)
		g.Post(echo, h.RPC("message/send", params), issuer.As("ann")).Want(t, status)
	}
	wantPeakBelow(t, g, 200)
}

func TestOpenCallsPinNoPolicy(t *testing.T) {
	issuer, agent, dir := h.NewIssuer(t), h.NewAgent(t), t.TempDir()
	agent.Handle(oneEventThenWait)
	var entries strings.Builder
	for n := 0; entries.Len() < 10*megabyte; n++ {
		fmt.Fprintf(&entries, `"user-%d":{"note":%q},`, n, letters(200))
	}
	data := func(version int) string { return fmt.Sprintf(`{"people":{%s"version":%d}}`, &entries, version) }
	h.WriteFile(t, dir, "policy/data.json", data(0))
	h.WriteFile(t, dir, "policy/deny.rego", "package sentinel.custom\n\ndeny contains \"listed\" if data.people[input.caller.subject]\n")
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(agent)+jwtMode(issuer, "")+"  policy_dir: policy")
	g := h.ServeIn(t, dir, nil, "--port", "0")
	var afterFirst int
	for n := 1; n <= 9; n++ {
		g.OpenStream(echo, streamCall(), issuer.As(fmt.Sprint("caller", n))).Event()
		reloads := strings.Count(g.Stderr.String(), `"reloaded"`)
		h.Must(t, os.Rename(h.WriteFile(t, dir, "draft", data(n)), dir+"/policy/data.json")) // so that it has to be compiled again
		g.Signal(syscall.SIGHUP)
		h.Eventually(t, "the reload ends", func() bool { return strings.Count(g.Stderr.String(), `"reloaded"`) > reloads })
		if n == 2 {
			afterFirst = peakMegabytes(t, g)
		}
	}
	wantPeakBelow(t, g, min(400, afterFirst*3/2))
}

func TestTheGatewayObeysAContainersMemoryLimit(t *testing.T) {
	issuer, agent, dir := h.NewIssuer(t), h.NewAgent(t), t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", agentBlock(agent)+"  - {name: sound, url: '"+h.NewAgent(t).URL+"'}\nlisten: {trusted_proxies: [127.0.0.1]}\n"+jwtMode(issuer, ""))
	// In a mount namespace of its own, the gateway is shown the files of a cgroup with this limit. Nothing enforces it.
	const limit = 160
	h.WriteFile(t, dir, "cgroup/memory.max", fmt.Sprint(limit*megabyte))
	h.WriteFile(t, dir, "membership", "0::/\n")
	h.WriteFile(t, dir, "mounts", "1 0 0:1 / "+dir+"/cgroup rw - cgroup2 cgroup2 rw\n")
	serve := h.Command(dir, nil, "serve", "--port", "0")
	contained := exec.CommandContext(t.Context(), "unshare", append([]string{
		"--map-root-user", "--mount", "sh", "-c", `mount --bind membership /proc/$$/cgroup && mount --bind mounts /proc/$$/mountinfo && exec "$@"`, "sh",
	}, serve.Args...)...)
	contained.Dir, contained.Env = dir, serve.Env
	g := h.AwaitGateway(h.Launch(t, contained))

	body := h.Send(letters(5 * megabyte))
	statuses := underLoad(t, g, 50, issuer.As("bob"), func(n int) int { return posting(t, g, body, issuer.As(fmt.Sprint("user", n)), stranger(n)) })
	h.Equal(t, "some are served", statuses[200] > 0, true)
	wantPeakBelow(t, g, limit)

	agent.Handle(h.Answer(result(`{"text":"` + letters(60*megabyte) + `"}`)))
	h.Contains(t, g.Post(echo, h.Send("hi"), issuer.As("ann")).Want(t, 503).Text("error", "hint"), "memory limit")
}
