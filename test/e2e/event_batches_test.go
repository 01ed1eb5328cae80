package e2e

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func piece(task, text string) string {
	return fmt.Sprintf(`data: {"jsonrpc":"2.0","id":1,"result":{"kind":"artifact-update","taskId":%q,"contextId":"c","artifact":{"artifactId":%q,"parts":[{"kind":"text","text":%[2]q}]}}}`, task, text) + "\n\n"
}

func TestEventsThatArriveTogetherLeaveInOneWrite(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, open)
	burst := piece("t", "one") + piece("t", "two") + piece("t", "three")
	agent.Handle(func(w http.ResponseWriter, r *http.Request) {
		h.Emit(w, burst+`data: {"half":`) // the whole ones must not wait for it
		<-r.Context().Done()
	})
	conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(g.URL, "http://"))
	h.Must(t, err)
	defer conn.Close()
	body := streamCall()
	_, err = fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", echo, len(body), body)
	h.Must(t, err)
	in := bufio.NewReader(conn)
	for line := ""; line != "\r\n"; {
		line, err = in.ReadString('\n')
		h.Must(t, err)
	}
	var size int // of the first chunk, which is one write
	_, err = fmt.Fscanf(in, "%x\r\n", &size)
	h.Must(t, err)
	chunk, err := io.ReadAll(io.LimitReader(in, int64(size)))
	h.Must(t, err)
	h.Equal(t, "the first write", string(chunk), burst)
}

func TestAnEventDoesNotWaitForACheckersVerdictOnTheNext(t *testing.T) {
	t.Parallel()
	firstArrived := make(chan struct{})
	checker := h.NewUnstartedServer(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if question, _ := io.ReadAll(r.Body); strings.Contains(string(question), "second") {
			select {
			case <-firstArrived:
			case <-r.Context().Done():
			}
		}
		h.Answer(`{"found":[]}`)(w, r)
	}))
	checker.Start()
	g, agent := serveEcho(t, open+fmt.Sprintf(`  checkers: [{name: slow, url: '%s', timeout: 10s}]
  content_rules: [{name: r, find: [slow], in: [answers], action: deny}]`, checker.URL))
	agent.Handle(func(w http.ResponseWriter, _ *http.Request) { h.Emit(w, piece("t", "first")+piece("t", "second")) })
	stream := g.OpenStream(echo, streamCall())
	h.Equal(t, "the first event", stream.Event().Text("result", "artifact", "artifactId"), "first")
	close(firstArrived)
	h.Equal(t, "the second", stream.Event().Text("result", "artifact", "artifactId"), "second")
}

func TestAnotherCallersTaskAmongLikeEventsIsWithheld(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, agent := serveEcho(t, "security:\n  auth: {mode: jwt, schemes: ["+issuer.Scheme()+"]}\n")
	agent.Handle(h.Answer(`{"jsonrpc":"2.0","id":1,"result":{"kind":"task","id":"b","contextId":"bobs","status":{"state":"working"}}}`))
	g.Post(echo, h.Send("hi"), issuer.As("bob")).Want(t, 200)
	own := piece("a", "one") + piece("a", "two")
	agent.Handle(func(w http.ResponseWriter, _ *http.Request) { h.Emit(w, own+piece("b", "private")) })
	rest, passed := strings.CutPrefix(g.OpenStream(echo, streamCall(), issuer.As("ann")).Rest(), own)
	h.Equal(t, "the events before it came first", passed, true)
	h.Contains(t, rest, "event: error")
	h.Lacks(t, rest, "private")
}
