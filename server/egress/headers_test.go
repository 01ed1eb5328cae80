package egress

import (
	"crypto/x509"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

// answerWithLines answers with as many header lines as the query says, and a body of many lines.
func answerWithLines(w http.ResponseWriter, r *http.Request) {
	_, _ = io.Copy(io.Discard, r.Body)
	if r.URL.Path == "/unfinished" {
		conn, _, _ := http.NewResponseController(w).Hijack()
		defer conn.Close()
		_, _ = io.WriteString(conn, "HTTP/1.1  103 Early Hints\r\n\r\nHTTP/1.1 200 OK\r\n"+strings.Repeat("a:\n", 10*maxHeaderLines))
		return
	}
	lines, _ := strconv.Atoi(r.URL.RawQuery)
	for n := range lines - 3 { // beside the date, the type and the length
		w.Header().Set(fmt.Sprint("X-", n), "1")
	}
	_, _ = io.WriteString(w, strings.Repeat("a\n", 2*maxHeaderLines))
}

func TestAnAnswerWithTooManyHeaderLinesIsRefused(t *testing.T) {
	for name, c := range map[string]struct {
		secure, http2, guarded bool
		body                   int
	}{
		"a small call": {body: 1}, "a large one": {body: maxDirectBody + 1}, "TLS": {secure: true}, "HTTP/2": {secure: true, http2: true},
		"a guard": {secure: true, guarded: true},
	} {
		t.Run(name, func(t *testing.T) {
			server, roots := httptest.NewUnstartedServer(http.HandlerFunc(answerWithLines)), x509.NewCertPool()
			if server.EnableHTTP2 = c.http2; c.secure {
				server.StartTLS()
				roots.AddCert(server.Certificate())
			} else {
				server.Start()
			}
			defer server.Close()
			client := Trusted(roots)
			if c.guarded {
				client = NewGuard(Rules{Roots: roots, Exempt: []string{"127.0.0.1"}}).Client(Caps{})
			}
			ask := func(path string) string {
				req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL+path, strings.NewReader(strings.Repeat("a", c.body)))
				resp, err := client.Do(req)
				if err != nil {
					return err.Error()
				}
				defer resp.Body.Close()
				body, err := io.ReadAll(resp.Body)
				return fmt.Sprint(resp.ProtoMajor == 2, len(body), err)
			}
			for range 2 { // the second has the same connection
				h.Equal(t, "at the bound", ask(fmt.Sprint("/?", maxHeaderLines)), fmt.Sprint(c.http2, 4*maxHeaderLines, nil))
			}
			h.Contains(t, ask(fmt.Sprint("/?", maxHeaderLines+1)), "more than 256 header lines")
			if !c.http2 {
				h.Contains(t, ask("/unfinished"), "more than 256 header lines")
			}
		})
	}
}
