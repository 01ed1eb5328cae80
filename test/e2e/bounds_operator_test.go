package e2e

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheOperatorsListenersHoldBackConnectionsPastTheirBound(t *testing.T) {
	t.Parallel()
	g, _ := serveEcho(t, withMCP+scraped+open)
	answered := func(conn net.Conn, within time.Duration) bool {
		h.Must(t, conn.SetReadDeadline(time.Now().Add(within)))
		n, _ := conn.Read(make([]byte, 1))
		return n > 0
	}
	metrics := &h.Gateway{URL: strings.TrimSuffix(g.MetricsURL(), "/metrics")}
	for listener, most := range map[*h.Gateway]int{managementOf(g): 256, metrics: 64} {
		request := "GET /nothing HTTP/1.1\r\nHost: " + strings.TrimPrefix(listener.URL, "http://") + "\r\n\r\n"
		var last net.Conn
		for range most {
			last = dial(t, listener, request)
			h.Equal(t, "one within the bound is answered", answered(last, h.Timeout), true)
		}
		waiting := dial(t, listener, request)
		h.Equal(t, "one past the bound is answered", answered(waiting, 500*time.Millisecond), false)
		h.Must(t, last.Close())
		h.Equal(t, "it is answered once there is room", answered(waiting, h.Timeout), true)
	}
}

func TestAPendingChangeIsShownCut(t *testing.T) {
	t.Parallel()
	g, agent := serveEcho(t, withMCP+open, fastPoll)
	fields := make([]string, 201)
	for i := range fields {
		fields[i] = fmt.Sprintf(`"field%d":%q,`, i, letters(2048))
	}
	agent.SetCard("{" + strings.Join(fields, "") + h.DefaultCard[1:])
	g.Await("(agent_card_change_detected)")
	monitor := openMCP(t, g)
	for arguments, want := range map[string]struct{ fields, bytes int }{"{}": {20, 256}, `{"agent":"echo"}`: {200, 2048}} {
		shown := monitor.call("list_pending_changes", arguments)
		h.Equal(t, "fields", strings.Count(shown.Text("changes", 0, "untrusted"), `"field":`), want.fields)
		h.Equal(t, "omitted", shown.Text("changes", 0, "omitted"), fmt.Sprint(len(fields)-want.fields))
		h.Equal(t, "a value", shown.Text("changes", 0, "untrusted", 0, "new"), `"`+letters(want.bytes-1)+"…")
	}
}

func TestTheOperatorsListsOfCallingAgentsAreCut(t *testing.T) {
	t.Parallel()
	b, codes := newBroker(t, ""), make([]string, 201)
	for i := range codes {
		codes[i] = b.NewHost().Register("echo_echo").Code
	}
	h.Equal(t, "pending requests", strings.Count(operate(b.Gateway, "pending", "").Want(t, 200).Body, `"user_code"`), 200)

	for _, code := range codes {
		operate(b.Gateway, "approve", code).Want(t, 200)
	}
	first := operate(b.Gateway, "list", "").Want(t, 200)
	h.Equal(t, "hosts", strings.Count(first.Body, `"agents"`), 200)
	h.Equal(t, "further hosts", strings.Count(operate(b.Gateway, "list", first.Text("next")).Want(t, 200).Body, `"agents"`), 1)
}

func TestAnOversizedReportFailsTheCommand(t *testing.T) {
	t.Parallel()
	listener := h.NewWebhook(t)
	listener.Handle(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "{}"+strings.Repeat(" ", 64<<20))
	})
	h.Run(t, t.TempDir(), "agent-auth", "pending", "--url", listener.URL, "--token", mcpToken).Want(t, 1, "over 67108864 bytes")
}
