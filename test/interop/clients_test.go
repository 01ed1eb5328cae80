//go:build interop

package interop

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"testing"

	"github.com/a2aproject/a2a-go/a2a"
	"github.com/a2aproject/a2a-go/a2aclient"
	"github.com/a2aproject/a2a-go/a2aclient/agentcard"

	h "github.com/sentinel/sentinel/test/harness"
)

// serveAgents puts the 1.0 agent, the same with its 0.3 mode, and the 0.3 agent behind one gateway.
// The agents take only the gateway's own credential.
func serveAgents(t *testing.T, idp provider, relay bool) *h.Gateway {
	t.Helper()
	const guard, notify = "AGENT_TOKEN=gateways-own", "PUSH_PORTS=any"
	return h.Serve(t, fmt.Sprintf(`agents:
  - {name: current, url: '%s', headers: &own {Authorization: Bearer gateways-own}}
  - {name: compat, url: '%s', headers: *own}
  - {name: legacy, url: '%s', headers: *own}
security:
  auth: %s
  rate_limit: {enabled: false}
  replay: {nonce_policy: require}
  push: {allowed_domains: [127.0.0.1], require_https: false, relay: %t}
`, h.StartNode(t, "agent.mjs", guard, notify), h.StartNode(t, "agent.mjs", guard, notify, "COMPAT=1"), h.StartNode(t, "agent03.mjs", guard, notify),
		idp.auth(), relay))
}

func TestOfficialClientsPassThroughTheGateway(t *testing.T) {
	t.Parallel()
	idp := startProvider(t)
	for _, relay := range []bool{false, true} {
		g, token := serveAgents(t, idp, relay), idp.token(t, "test-client", "")
		for _, pair := range [][2]string{
			{"client.mjs", "current"}, {"client.mjs", "compat"}, {"client03.mjs", "compat"}, {"client03.mjs", "legacy"},
		} {
			t.Run(fmt.Sprint(pair[0], " to ", pair[1], ", relay ", relay), func(t *testing.T) {
				t.Parallel()
				runClient(t, pair[0], g.URL+"/agents/"+pair[1], token)
			})
		}
		for _, agent := range []string{"compat", "legacy"} {
			t.Run(fmt.Sprint("a2a-go to ", agent, ", relay ", relay), func(t *testing.T) {
				t.Parallel()
				checkGoClient(t, g.URL+"/agents/"+agent, token)
			})
		}
	}
}

// checkGoClient finds the credential to use from the card's security schemes, as a real caller would.
func checkGoClient(t *testing.T, base, token string) {
	t.Helper()
	card, err := agentcard.NewResolver(h.NewClient(t)).Resolve(t.Context(), base)
	h.Must(t, err)
	h.Equal(t, "card URL", card.URL, base+"/")
	credentials := a2aclient.NewInMemoryCredentialsStore()
	credentials.Set("caller", "bearer", a2aclient.AuthCredential(token))
	client, err := a2aclient.NewFromCard(t.Context(), card,
		a2aclient.WithJSONRPCTransport(h.NewClient(t)), a2aclient.WithInterceptors(&a2aclient.AuthInterceptor{Service: credentials}))
	h.Must(t, err)
	say := func(text string) *a2a.MessageSendParams {
		return &a2a.MessageSendParams{Message: a2a.NewMessage(a2a.MessageRoleUser, a2a.TextPart{Text: text})}
	}
	if _, err := client.SendMessage(context.Background(), say("hold")); err == nil {
		t.Error("a call with no credential passed")
	}

	ctx := a2aclient.WithSessionID(t.Context(), "caller")
	result, err := client.SendMessage(ctx, say("hold"))
	h.Must(t, err)
	id := result.TaskInfo().TaskID
	task, err := client.GetTask(ctx, &a2a.TaskQueryParams{ID: id})
	h.Must(t, err)
	h.Equal(t, "state", task.Status.State, a2a.TaskStateInputRequired)
	task, err = client.CancelTask(ctx, &a2a.TaskIDParams{ID: id})
	h.Must(t, err)
	h.Equal(t, "state", task.Status.State, a2a.TaskStateCanceled)
	if _, err = client.GetTask(ctx, &a2a.TaskQueryParams{ID: "missing"}); !errors.Is(err, a2a.ErrTaskNotFound) {
		t.Errorf("an unknown task gave %v", err)
	}

	working, key := 0, rand.Text()
	for event, err := range client.SendStreamingMessage(ctx, say("slow "+key)) {
		h.Must(t, err)
		if update, ok := event.(*a2a.TaskStatusUpdateEvent); ok && update.Status.State == a2a.TaskStateWorking {
			working++
		}
		if working < 5 { // the next event is made only once this one has come
			_, err = client.SendMessage(ctx, say("tick "+key))
			h.Must(t, err)
		}
	}
	h.Equal(t, "working events", working, 5)
	extended, err := client.GetAgentCard(ctx)
	h.Must(t, err)
	h.Equal(t, "extended card", extended.Description+" "+extended.URL, "Extended card. "+base+"/")
}

func TestProvidersTokensExpireAndNameTheirAudience(t *testing.T) {
	t.Parallel()
	idp, agent := startProvider(t), h.NewAgent(t)
	g := h.Serve(t, "agents: [{name: echo, url: '"+agent.URL+"'}]\nsecurity: {rate_limit: {enabled: false}, auth: "+idp.auth()+"}")
	g.Post("/", h.Send("hi"), h.Bearer(idp.token(t, "test-client", "resource=urn:other"))).Want(t, 401, "auth_invalid")
	var short string
	h.Eventually(t, "a two-second token is accepted", func() bool {
		short = h.Bearer(idp.token(t, "short-client", ""))
		return g.Post("/", h.Send("hi"), short).Status == 200
	})
	h.Eventually(t, "it expires", func() bool { return g.Post("/", h.Send("hi"), short).Status == 401 })
}
