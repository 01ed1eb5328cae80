//go:build replicas

package replicas

import (
	"fmt"
	"net/url"
	"regexp"
	"sync"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
	"github.com/sentinel/sentinel/test/servers"
)

func TestAnAdminsFormActsOnceOnAllReplicas(t *testing.T) {
	t.Parallel()
	const apps = "/admin/console/apps"
	dir, issuer, port := t.TempDir(), h.NewIssuer(t), h.FreePort(t) // in one folder, they have the same keys
	h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`external_url: http://127.0.0.1:%s
identity:
  dev: true
  admin_emails: [root@example.com]
  providers: [{name: corp, issuer: '%s', client_id: %s, client_secret: %s}]
`, port, issuer.URL, h.Audience, h.ClientSecret)+h.StorageBlock(servers.NewSchema(t), h.NewRedis(t).URL))
	start := func(port string) *h.Gateway {
		return h.AwaitGateway(h.Launch(t, h.Command(dir, nil, "serve", "--port", port)))
	}
	c := cluster{start(port).Browser(t), start("0")}
	c[1].Client = c[0].Client
	c[0].Get(c[0].Callback("/auth/admin/login/corp", h.Person("root"))).Want(t, 302)

	form := url.Values{"action": {"add-service"}, "name": {"docs"}}
	for _, field := range regexp.MustCompile(`name="(nonce|form_token)" value="([^"]+)"`).FindAllStringSubmatch(c[0].Get(apps).Want(t, 200).Body, -1) {
		form.Set(field[1], field[2])
	}
	var mu sync.Mutex
	keys := map[string]bool{}
	h.Equal(t, "the answers", c.race(6, func(g *h.Gateway, _ int) *h.Response {
		answer := g.Post(apps, form.Encode(), "Content-Type: application/x-www-form-urlencoded")
		mu.Lock()
		defer mu.Unlock()
		keys[regexp.MustCompile(`sk_[\w-]{43}`).FindString(answer.Body)] = true
		return answer
	}), map[int]int{200: 6})
	h.Equal(t, "how many keys were shown", len(keys), 1)
	for key := range keys {
		c[1].Post("/permissions/register", "{}", "X-Service-Key: "+key).Want(t, 422)
	}
}
