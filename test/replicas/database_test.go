//go:build replicas

package replicas

import (
	"net"
	"net/url"
	"sync/atomic"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

// wantNoGuess takes a gateway through an outage of its database. With unknown: allow, a guess would let a stranger in.
func wantNoGuess(t *testing.T, database string, begin, end func()) {
	t.Helper()
	agent := newTaskAgent(t)
	c := startTogether(t, 2, agentBlock(agent)+h.StorageBlock(database, "")+noLimits+"  tasks: {unknown: allow}")
	g, alice := c[0], h.Bearer("alice")
	g.Post(echo, h.Send("here"), alice).Want(t, 200)
	c[1].Post(echo, h.Send("elsewhere"), alice).Want(t, 200)

	begin()
	refused := []func() *h.Response{
		func() *h.Response { return getTask(g, "elsewhere", "stranger") },
		func() *h.Response { return getTask(g, "elsewhere", "alice") },
		func() *h.Response { return g.Post(echo, sendInContext("of-elsewhere"), h.Bearer("stranger")) },
		func() *h.Response { return g.Post(echo, h.Send("unstored"), alice) },
	}
	statuses := c.race(len(refused), func(_ *h.Gateway, i int) *h.Response {
		resp := refused[i]()
		h.Equal(t, "reason", resp.Text("error", "reason"), "storage_unavailable")
		h.Lacks(t, resp.Body, "unstored")
		g.RecordOf(resp)
		return resp
	})
	h.Equal(t, "statuses", statuses, map[int]int{503: len(refused)})
	agent.WantCalls(t, 3)
	wantOwner(t, g, "here", "alice") // which this replica knows
	g.Get(echo+cardPath).Want(t, 200)
	g.Await("database_unavailable")

	end()
	g.Await("database_recovered")
	h.Eventually(t, "owners are stored again", func() bool { return g.Post(echo, h.Send("after"), alice).Status == 200 })
	for _, id := range []string{"here", "elsewhere", "after"} {
		for _, replica := range c {
			h.Eventually(t, "owners are read again", func() bool { return getTask(replica, id, "alice").Status == 200 })
			wantOwner(t, replica, id, "alice")
		}
	}
}

func TestADeadDatabaseIsNeverGuessedAt(t *testing.T) {
	t.Parallel()
	postgres, err := servers.StartPostgres()
	h.Must(t, err)
	t.Cleanup(postgres.Close)
	wantNoGuess(t, postgres.URL, postgres.Stop, func() { h.Must(t, postgres.Start()) })
}

func TestASilentDatabaseIsNeverGuessedAt(t *testing.T) {
	t.Parallel()
	database, err := url.Parse(servers.NewSchema(t))
	h.Must(t, err)
	var cut atomic.Bool
	database.Host = newCable(t, database.Host, &cut)
	wantNoGuess(t, database.String(), func() { cut.Store(true) }, func() { cut.Store(false) })
}

// newCable returns an address that leads to target. While cut, it loses what is sent and tells nobody.
func newCable(t *testing.T, target string, cut *atomic.Bool) string {
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	h.Must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	carry := func(from, to net.Conn) {
		defer to.Close()
		for buffer, lost := make([]byte, 32<<10), false; ; {
			n, err := from.Read(buffer)
			if err != nil {
				return
			}
			if lost = lost || cut.Load(); !lost {
				_, _ = to.Write(buffer[:n])
			}
		}
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target)
			if err != nil {
				_ = near.Close()
				continue
			}
			go carry(near, far)
			go carry(far, near)
		}
	}()
	return listener.Addr().String()
}
