package e2e

import (
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

// repeats is how often each fault is made at once. It is also the number of slots, so a fault that leaks one shows.
const repeats = 3

// faultRig is a gateway with a faulty agent, which is echo, and also hasty with short timeouts. The agent sound is another.
type faultRig struct {
	*h.Gateway
	t      *testing.T
	faulty *h.Agent
}

func newFaultRig(t *testing.T, listenKeys ...string) *faultRig {
	t.Helper()
	faulty, sound := h.NewUnstartedAgent(t), h.NewUnstartedAgent(t)
	for _, agent := range []*h.Agent{faulty, sound} {
		agent.Config.SetKeepAlivesEnabled(false) // so that every socket that stays open is a leak
		agent.Start()
	}
	return &faultRig{t: t, faulty: faulty, Gateway: h.Serve(t, fmt.Sprintf(`agents:
  - {name: echo, url: '%s', max_streams: %d}
  - {name: hasty, url: '%[1]s', max_streams: %d, request_timeout: 1s, stream_idle_timeout: 3s}
  - {name: sound, url: '%s'}
listen: {global_rate_limit: 0, %s}
security:
  auth: {mode: none}
  rate_limit: {ip: {per_ip: 0}, per_agent: 0, work: {max_concurrent: %[2]d, per_minute: 0, budget: 0}}
`, faulty.URL, repeats, sound.URL, strings.Join(listenKeys, ", ")))}
}

func (r *faultRig) wantSoundAgentServed() {
	r.t.Helper()
	r.Post("/agents/sound/", h.Send("hi")).Want(r.t, 200)
}

// awaitRecords waits until n records have each of the attributes, and wants no more than n.
func (r *faultRig) awaitRecords(n int, pairs ...string) {
	r.t.Helper()
	var found int
	h.Eventually(r.t, fmt.Sprint(n, " records have ", pairs), func() bool {
		found = 0
		for _, record := range r.Records(0) {
			matches := true
			for i := 0; i < len(pairs); i += 2 {
				matches = matches && record.Attribute(pairs[i]) == pairs[i+1]
			}
			if matches {
				found++
			}
		}
		return found >= n
	})
	h.Equal(r.t, fmt.Sprint("records with ", pairs), found, n)
}

// wantNoLeak ends the gateway. All its slots must be free, its sockets closed, and its goroutines those of a fresh one.
func (r *faultRig) wantNoLeak() {
	r.t.Helper()
	r.faulty.Handle(oneEventThenWait)
	for _, path := range []string{echo, "/agents/hasty/"} {
		var streams []*h.Stream
		for range repeats {
			streams = append(streams, r.OpenStream(path, streamCall()))
		}
		for _, stream := range streams {
			stream.Close()
			r.RecordOf(stream.Response)
		}
	}
	used := quitAtRest(r.t, r.Gateway)
	r.Gateway = h.ServeIn(r.t, r.Dir, nil, "--port", "0")
	r.wantSoundAgentServed()
	fresh := quitAtRest(r.t, r.Gateway)
	for creator, stacks := range used {
		if len(stacks) > len(fresh[creator])+1 { // a timer's may have been caught running
			r.t.Errorf("%d goroutines of %s are left, and a fresh gateway has %d:\n%s",
				len(stacks), creator, len(fresh[creator]), strings.Join(stacks, "\n\n"))
		}
	}
}

// quitAtRest waits until g's only socket is its listener, and returns the stacks that SIGQUIT prints, by what started them.
func quitAtRest(t *testing.T, g *h.Gateway) map[string][]string {
	t.Helper()
	h.Eventually(t, "every connection is closed", func() bool {
		g.Client.CloseIdleConnections()
		files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", g.PID()))
		sockets := 0
		for _, file := range files {
			if target, _ := os.Readlink(file); strings.HasPrefix(target, "socket:") {
				sockets++
			}
		}
		return sockets == 1
	})
	time.Sleep(200 * time.Millisecond) // a goroutine ends a moment after it has closed its socket
	g.Signal(syscall.SIGQUIT)
	g.Wait()
	stacks, createdBy := map[string][]string{}, regexp.MustCompile(`\ncreated by (\S+)`)
	for stack := range strings.SplitSeq(g.Stderr.String(), "\n\n") {
		if creator := createdBy.FindStringSubmatch(stack); creator != nil && !strings.HasPrefix(creator[1], "runtime.") {
			stacks[creator[1]] = append(stacks[creator[1]], stack)
		}
	}
	if len(stacks) == 0 {
		t.Fatal("SIGQUIT printed no goroutine")
	}
	return stacks
}

// rawPost is a request that announces a body of size bytes.
func rawPost(path string, size int, body string) string {
	return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", path, size, body)
}

// repeatUntilCut writes text again and again, with a pause between, and reports whether the other side ended that.
func repeatUntilCut(w io.Writer, text string, pause time.Duration) bool {
	for deadline := time.Now().Add(h.Timeout); time.Now().Before(deadline); time.Sleep(pause) {
		if _, err := io.WriteString(w, text); err != nil {
			return !os.IsTimeout(err)
		}
		if flusher, ok := w.(http.Flusher); ok {
			flusher.Flush()
		}
	}
	return false
}
