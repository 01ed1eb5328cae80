package connections

import (
	"bytes"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"weak"

	"golang.org/x/net/http2"

	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/telemetry"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestFramesAreFoundHoweverTheyAreCut(t *testing.T) {
	var wire bytes.Buffer
	out := http2.NewFramer(&wire, nil)
	h.Must(t, out.WriteData(3, true, make([]byte, 300)))
	h.Must(t, out.WriteWindowUpdate(0, 70_000))
	h.Must(t, out.WriteSettingsAck())
	for size := 1; size <= wire.Len(); size++ {
		var scanner frameScanner
		var found []frame
		for piece := range slices.Chunk(wire.Bytes(), size) {
			scanner.scan(piece, func(f frame) { found = append(found, f) })
		}
		h.Equal(t, "frames", len(found), 3)
		h.Equal(t, "their fields", []any{found[0].StreamID, found[0].Length, found[0].Flags, found[1].increment, found[2].Type},
			[]any{uint32(3), uint32(300), http2.FlagDataEndStream, uint32(70_000), http2.FrameSettings})
	}
}

// serveHTTP2 returns a server and its listener. The server's client speaks only HTTP/2.
func serveHTTP2(t *testing.T, secure bool, idle time.Duration, handler http.HandlerFunc) (*httptest.Server, *listener) {
	t.Helper()
	log := slog.New(slog.DiscardHandler)
	recorder, err := telemetry.NewRecorder(t.Context(), telemetry.Options{Stdout: io.Discard, Log: log})
	h.Must(t, err)
	var onlyHTTP2 http.Protocols
	onlyHTTP2.SetHTTP2(secure)
	onlyHTTP2.SetUnencryptedHTTP2(!secure)
	server := httptest.NewUnstartedServer(handler)
	server.EnableHTTP2, server.Config.Protocols, server.Config.IdleTimeout = secure, &onlyHTTP2, idle
	watched := Watch(server.Config, server.Listener, Options{Log: log, Recorder: recorder})
	if server.Listener = watched; secure {
		server.StartTLS()
	} else {
		server.Start()
		server.Client().Transport.(*http.Transport).Protocols = &onlyHTTP2
	}
	t.Cleanup(server.Close)
	return server, watched.(*listener)
}

func withAndWithoutTLS(t *testing.T, test func(t *testing.T, secure bool)) {
	t.Helper()
	t.Run("with TLS", func(t *testing.T) { test(t, true) })
	t.Run("without TLS", func(t *testing.T) { test(t, false) })
}

// post returns the status, or 0 if the call fails.
func post(t *testing.T, server *httptest.Server, path string, headerBytes, bodyBytes int) int {
	request, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL+path, bytes.NewReader(make([]byte, bodyBytes)))
	request.Header.Set("X-Large", strings.Repeat("a", headerBytes))
	resp, err := server.Client().Do(request)
	if err != nil {
		return 0
	}
	defer resp.Body.Close()
	return resp.StatusCode
}

func TestAdmittedAndFinishedStreamsAreNotCounted(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, secure bool) {
		admitted, finish := make(chan error), make(chan struct{})
		server, l := serveHTTP2(t, secure, time.Hour, func(_ http.ResponseWriter, r *http.Request) {
			place, err := Admit(r.Context(), inflight.Holder{})
			defer place.Leave()
			_, _ = io.Copy(io.Discard, r.Body)
			admitted <- err
			<-finish
		})
		var calls sync.WaitGroup
		for range 20 {
			calls.Go(func() { h.Equal(t, "status", post(t, server, "/", 10<<10, 100<<10), 200) })
			h.Must(t, <-admitted)
		}
		h.Equal(t, "held while they are open", l.held.Load(), 0)
		close(finish)
		calls.Wait()
		h.Eventually(t, "nothing is held", func() bool { return l.held.Load() == 0 })
	})
}

func TestUnadmittedStreamsEndAConnectionOnlyPastTheMemory(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, secure bool) {
		// An admitted call protects its connection up to twice the memory.
		for calls, want := range []int{requestMemory >> 20, 2 * requestMemory >> 20} {
			arrived := make(chan bool, 4*want)
			server, _ := serveHTTP2(t, secure, time.Hour, func(_ http.ResponseWriter, r *http.Request) {
				if r.URL.Path == "/call" {
					place, _ := Admit(r.Context(), inflight.Holder{})
					defer place.Leave()
				}
				arrived <- true
				<-r.Context().Done()
			})
			open := func(path string, headerBytes int) bool {
				go func() { arrived <- post(t, server, path, headerBytes, 1) != 0 }()
				return <-arrived
			}
			for range calls {
				open("/call", 1)
			}
			held := 0 // each counts as the largest
			for size := 1<<20 - streamBytes - 4<<10; held < 2*want && open("/", size); size = 1 {
				held++
			}
			if held < want-3 || held > want+1 {
				t.Errorf("beside %d calls, the connection held %d streams of 1 MB, want %d", calls, held, want)
			}
			server.CloseClientConnections()
		}
	})
}

func TestAConnectionThatClosesWithOpenStreamsIsLetGo(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, secure bool) {
		arrived := make(chan weak.Pointer[conn])
		server, _ := serveHTTP2(t, secure, time.Hour, func(_ http.ResponseWriter, r *http.Request) {
			arrived <- weak.Make(r.Context().Value(connKey{}).(*conn))
			<-r.Context().Done()
		})
		go post(t, server, "/", 1, 1)
		c := <-arrived
		server.CloseClientConnections()
		h.Eventually(t, "it is collected", func() bool { runtime.GC(); return c.Value() == nil })
	})
}

func TestAnIdleHTTP2ConnectionIsToldToGoAway(t *testing.T) {
	withAndWithoutTLS(t, func(t *testing.T, secure bool) {
		server, _ := serveHTTP2(t, secure, time.Millisecond, nil)
		peer, err := new(net.Dialer).DialContext(t.Context(), "tcp", server.Listener.Addr().String())
		h.Must(t, err)
		defer peer.Close()
		if secure {
			config := server.Client().Transport.(*http.Transport).TLSClientConfig.Clone()
			config.ServerName, config.NextProtos = "127.0.0.1", []string{"h2"}
			peer = tls.Client(peer, config)
		}
		h.Must(t, peer.SetDeadline(time.Now().Add(h.Timeout)))
		_, err = io.WriteString(peer, http2.ClientPreface)
		h.Must(t, err)
		var types []http2.FrameType
		for frames := http2.NewFramer(nil, peer); err == nil; {
			var next http2.Frame
			if next, err = frames.ReadFrame(); err == nil {
				types = append(types, next.Header().Type)
			}
		}
		h.Equal(t, "a GOAWAY, and the end", []any{slices.Contains(types, http2.FrameGoAway), err}, []any{true, io.EOF})
	})
}
