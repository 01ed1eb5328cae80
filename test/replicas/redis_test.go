//go:build replicas

package replicas

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

const (
	twoCallsEach = "security:\n  rate_limit: {ip: {per_ip: 0}, user: {per_user: 1, burst: 2}}\n"
	strictReplay = "  replay: {nonce_policy: require}\n"
)

func setRedis(key, value string) func(*testing.T, *servers.Server) {
	return func(t *testing.T, server *servers.Server) {
		options, err := redis.ParseURL(server.URL)
		h.Must(t, err)
		client := redis.NewClient(options)
		defer client.Close()
		h.Must(t, client.ConfigSet(t.Context(), key, value).Err())
	}
}

func TestWithoutRedisLimitsGoOnAndNoncesAreRefused(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]struct {
		begin, end func(*testing.T, *servers.Server)
	}{
		"dead": {func(_ *testing.T, s *servers.Server) { s.Stop() }, func(t *testing.T, s *servers.Server) { h.Must(t, s.Start()) }},
		"frozen": {
			func(_ *testing.T, s *servers.Server) { s.Signal(syscall.SIGSTOP) },
			func(_ *testing.T, s *servers.Server) { s.Signal(syscall.SIGCONT) },
		},
		"full": {setRedis("maxmemory", "1"), setRedis("maxmemory", "0")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := h.NewRedis(t)
			common := agentBlock(h.NewAgent(t)) + h.StorageBlock("", server.URL) + twoCallsEach
			c, strict := startTogether(t, 2, common), startTogether(t, 1, common+strictReplay)[0]
			served := func(caller string) int {
				return c.race(4, func(g *h.Gateway, _ int) *h.Response { return g.Post(echo, h.Send("hi"), h.Bearer(caller)) })[200]
			}
			h.Equal(t, "served before", served("ann"), 2)

			fault.begin(t, server)
			h.Equal(t, "served by two replicas that count for themselves", served("ben"), 4)
			h.Equal(t, "served beyond their own limits", served("ben"), 0)
			c[0].RecordOf(c[0].Post(echo, h.Send("hi"), h.Bearer("cat")).Want(t, 200)).Want(t, "a2a.replay.warning", "the nonce store is unavailable")
			call := h.Send("hi")
			strict.RecordOf(strict.Post(echo, call, h.Bearer("dan")).Want(t, 503, "storage_unavailable")).Want(t, "a2a.status", "block")

			began := time.Now()
			for i := range 20 {
				c[0].Post(echo, h.Send("hi"), h.Bearer(fmt.Sprint("user", i))).Want(t, 200)
			}
			h.Equal(t, "each call waited a second for Redis", time.Since(began) >= 20*time.Second, false)

			fault.end(t, server)
			for _, g := range append(c, strict) {
				g.Await(`(?s)"msg":"redis_unavailable".*"msg":"redis_recovered"`)
			}
			h.Equal(t, "served afterwards", served("eve"), 2)
			strict.Post(echo, call, h.Bearer("dan")).Want(t, 200)
			strict.Post(echo, call, h.Bearer("dan")).Want(t, 409)
		})
	}
}

func TestAReplicaStartsWhileRedisIsAway(t *testing.T) {
	t.Parallel()
	server := h.NewRedis(t)
	server.Stop()
	g := startTogether(t, 1, agentBlock(h.NewAgent(t))+h.StorageBlock("", server.URL)+twoCallsEach+strictReplay)[0]
	g.Post(echo, h.Send("hi"), h.Bearer("ann")).Want(t, 503, "storage_unavailable")
	h.Must(t, server.Start())
	g.Await("redis_recovered")
	g.Post(echo, h.Send("hi"), h.Bearer("ann")).Want(t, 200)
}

func wantNoStart(t *testing.T, config string, texts ...string) {
	t.Helper()
	dir := t.TempDir()
	h.WriteFile(t, dir, "sentinel.yaml", config)
	h.Lacks(t, h.Run(t, dir, "serve", "--port", "0").Want(t, 1, texts...).Stderr, servers.Password)
}

func TestAWrongPasswordStopsTheStart(t *testing.T) {
	t.Parallel()
	wrong := strings.NewReplacer(servers.Password, servers.Password+"x").Replace
	wantNoStart(t, h.StorageBlock("", wrong(h.NewRedis(t).URL)), "storage.redis_url", "correct the user and the password")
	wantNoStart(t, h.StorageBlock(wrong(servers.NewSchema(t)), ""), "storage.url", "password authentication failed")
}

func TestRedisOverTLS(t *testing.T) {
	t.Parallel()
	certificates := t.TempDir()
	h.WriteCertificate(t, certificates)
	server, err := servers.StartRedis(certificates)
	h.Must(t, err)
	t.Cleanup(server.Close)
	wantNoStart(t, h.StorageBlock("", server.URL), "certificate", "storage.redis_ca_file")

	c := startTogether(t, 2, agentBlock(h.NewAgent(t))+twoCallsEach+strictReplay+
		fmt.Sprintf("storage: {redis_url: '%s', redis_ca_file: '%s/cert.pem'}", server.URL, certificates))
	call := h.Send("hi")
	c[0].Post(echo, call, h.Bearer("ann")).Want(t, 200)
	c[1].Post(echo, call, h.Bearer("ann")).Want(t, 409)
}
