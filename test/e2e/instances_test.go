package e2e

import (
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	h "github.com/sentinel/sentinel/test/harness"
)

func TestCallsFollowTheirTasksAndContexts(t *testing.T) {
	onEveryWire(t, func(t *testing.T, w wire) {
		issuer := h.NewIssuer(t)
		alice, bob := issuer.As("alice"), issuer.As("bob")
		g, a, b := serveInstances(t, limitedJWT(issuer))
		send := func(params, caller string) string { return w.taskIn(t, w.send(g, "echo", params, caller)) }
		ids := []string{send(h.Message("hi"), alice), send(messageIn("chosen"), alice)}
		h.Equal(t, "ties take turns", ids, []string{"a1", "b1"})
		bobs := send(h.Message("hi"), bob)

		g.Kill()
		g = startAgain(t, g, instancesBlock([]*instance{b, a})+watched+limitedJWT(issuer))
		for _, id := range ids {
			h.Equal(t, "the task", w.taskIn(t, w.get(g, "echo", id, alice)), id)
			wantBlocked(t, g, "another's task", w.get(g, "echo", id, bob), "task_not_found")
		}
		for params, want := range map[string]string{
			messageIn("of-a1"): "a", messageIn("chosen"): "b", h.Message("hi", `"taskId":"b1"`): "b", h.Message("hi", `"referenceTaskIds":["b1"]`): "b",
		} {
			id := send(params, alice)
			ids = append(ids, id)
			h.Equal(t, params, id[:1], want)
		}
		own := w.list(g, "echo", alice).Want(t, 200).Body
		all := w.list(g, "echo", tasksAdmin(issuer)).Want(t, 200).Body
		for _, id := range ids {
			h.Contains(t, own, `"`+id+`"`)
			h.Contains(t, all, `"`+id+`"`)
		}
		h.Lacks(t, own, `"`+bobs+`"`)
		h.Contains(t, all, `"`+bobs+`"`)
		h.Lacks(t, g.Stderr.String(), "agent_card_change_detected")
	})
}

func TestMergedListsHavePages(t *testing.T) {
	t.Parallel()
	issuer := h.NewIssuer(t)
	g, _, b := serveInstances(t, limitedJWT(issuer))
	for range 4 {
		sendForTask(t, g, h.Message("hi"), issuer.As("alice"))
	}
	page := func(caller, token string) *h.Response {
		return g.Post(echo, h.RPC("ListTasks", fmt.Sprintf(`{"pageSize":3,"pageToken":%q}`, token)), caller, "A2A-Version: 1.0")
	}
	for _, caller := range []string{issuer.As("alice"), tasksAdmin(issuer)} {
		first := page(caller, "").Want(t, 200)
		second := page(caller, first.Text("result", "nextPageToken")).Want(t, 200)
		h.Equal(t, "the pages", []string{
			first.Text("result", "totalSize"), first.Text("result", "tasks", 2, "id"), second.Text("result", "tasks", 0, "id"), second.Text("result", "nextPageToken"),
		}, []string{"4", "b1", "b2", ""})
	}
	b.kill()
	h.Contains(t, page(issuer.As("alice"), "").Want(t, 503).Body, "the list would lack its tasks")
	h.Contains(t, g.Post(echo, h.RPC("tasks/list", `{"contextId":"of-a1"}`), issuer.As("alice")).Want(t, 200).Body, `"a1"`)
}

func TestFirstSendsIntoOneContextMeet(t *testing.T) {
	t.Parallel()
	g, a, b := serveInstances(t, open)
	var senders sync.WaitGroup
	for range 16 {
		senders.Go(func() { g.Post(echo, h.RPC("message/send", messageIn("new"))) })
	}
	senders.Wait()
	counts := []int{len(a.sends()), len(b.sends())}
	slices.Sort(counts)
	h.Equal(t, "sends at each instance", counts, []int{0, 16})
}

func TestFromOneURLToSeveralAndDraining(t *testing.T) {
	t.Parallel()
	a, b, c := newInstance(t, "a"), newInstance(t, "b"), newInstance(t, "c")
	rest := watched + "security: {rate_limit: {enabled: false}}\n"
	alice := h.Bearer("alice")
	g := h.Serve(t, "agents: [{name: echo, url: '"+a.url()+"'}]\n"+rest)
	old := sendForTask(t, g, h.Message("hi"), alice)
	g = startAgain(t, g, instancesBlock([]*instance{b, a})+rest)
	g.AwaitMetric(2, "sentinel_instance_healthy")
	h.Equal(t, "the old context", sendForTask(t, g, messageIn("of-"+old), alice), "a2")
	wantReadable(t, g, old, alice)
	wantBlocked(t, g, "another's task", readTask(g, old, h.Bearer("bob")), "task_not_found")
	h.Lacks(t, g.Stderr.String(), "agent_card_pinned", "agent_card_change_detected")

	stream := g.OpenStream(echo, h.RPC("message/stream", h.Message("hold")), alice)
	h.Equal(t, "the stream's task", stream.Event().Text("result", "id"), "b1")
	wantReadable(t, g, "b1", alice)
	reloadWith(t, g, instancesBlock([]*instance{a, b})+rest)
	g.AwaitMetric(1, "sentinel_instance_in_flight", `url="`+b.url()+`"`)
	for range 3 {
		h.Equal(t, "the least busy", sendForTask(t, g, h.Message("hi"), alice)[:1], "a")
	}

	reloadWith(t, g, instancesBlock([]*instance{c, a})+rest)
	h.Contains(t, readTask(g, "b1", alice).Want(t, 503).Body, "no longer in agents[].urls")
	moved := sendForTask(t, g, messageIn("of-b1"), alice)[:1]
	h.Equal(t, "the context's new instance", sendForTask(t, g, messageIn("of-b1"), alice)[:1], moved)
	h.Equal(t, "sends to the removed instance", len(b.sends()), 1)
	close(b.finish)
	h.Contains(t, stream.Rest(), "completed")

	g = startAgain(t, g, "agents: [{name: echo, url: '"+c.url()+"'}]\n"+rest)
	h.Equal(t, "the only instance", sendForTask(t, g, h.Message("hi"), alice)[:1], "c")
	h.Lacks(t, g.Stderr.String(), "agent_card_pinned", "agent_card_change_detected")
}

func TestInstancesWithoutAffinity(t *testing.T) {
	t.Parallel()
	g, a, b := serveInstances(t, open, "affinity: false")
	for range 4 {
		sendForTask(t, g, messageIn("one"))
	}
	h.Equal(t, "sends at each instance", []int{len(a.sends()), len(b.sends())}, []int{2, 2})
	b.kill()
	for range 2 {
		h.Contains(t, g.Post(echo, h.RPC("tasks/list", "{}")).Want(t, 200).Body, `"a1"`)
	}
}

func TestAnInstanceIsEjectedAndTakenBack(t *testing.T) {
	t.Parallel()
	for _, enabled := range []bool{true, false} {
		t.Run(fmt.Sprint("health check ", enabled), func(t *testing.T) {
			t.Parallel()
			g, a, b := serveInstances(t, open, fmt.Sprintf("health_check: {enabled: %t}", enabled))
			h.Equal(t, "the first task", sendForTask(t, g, h.Message("hi")), "a1")
			h.Equal(t, "the second task", sendForTask(t, g, h.Message("hi")), "b1")
			a.kill()
			large := strings.Repeat("x", 100_000)
			h.Equal(t, "a call that moved", sendForTask(t, g, h.Message(large, `"contextId":"moved"`)), "b2")
			h.Contains(t, b.sends()[1], large)
			h.Equal(t, "healthy instances", g.Metrics().Sum("sentinel_instance_healthy"), 1)
			h.Contains(t, readTask(g, "a1").Want(t, 503, "agent_unavailable").Body, "instance that has this task")
			if enabled {
				for _, command := range [][]string{{"status"}, {"agents", "list"}} {
					h.Run(t, g.Dir, append(command, "--token", operatorToken, "--url", g.ManagementURL())...).
						Want(t, 0, "Instance "+a.url()+" of echo: unhealthy", "Instance "+b.url()+" of echo: healthy, 0 in flight")
				}
				h.Contains(t, g.Management().Get("/agents", h.Bearer(operatorToken)).Want(t, 200).Body, a.url(), b.url(), "0 in flight")
				h.Run(t, g.Dir, "doctor").Want(t, 1, "agents[0].urls[0]", b.url()+"/b/rpc")
			}
			a.start(t)
			g.AwaitMetric(2, "sentinel_instance_healthy")
			wantReadable(t, g, "a1")
			h.Equal(t, "the context that moved", sendForTask(t, g, messageIn("moved")), "b3")
		})
	}
}

func TestACallMovesAfterAFailedHandshake(t *testing.T) {
	t.Parallel()
	listener, err := new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0")
	h.Must(t, err)
	defer listener.Close()
	go func() {
		for conn, err := listener.Accept(); err == nil; conn, err = listener.Accept() {
			_ = conn.Close()
		}
	}()
	b := newInstance(t, "b")
	g := h.Serve(t, fmt.Sprintf("agents: [{name: echo, urls: ['https://%s', '%s'], health_check: {enabled: false}}]\n", listener.Addr(), b.url())+open)
	g.Await("agent_card_pinned")
	h.Equal(t, "the task", sendForTask(t, g, h.Message("hi")), "b1")
	g.Await("agent_instance_ejected")
}

func TestKillingAnInstanceUnderLoadFailsOnlyItsOwnCalls(t *testing.T) {
	t.Parallel()
	const callers, callsEach, killAt = 8, 40, 50
	g, a, b := serveInstances(t, open)
	var seen atomic.Int64
	a.locked(func() {
		a.before = func(string, string) {
			if seen.Add(1) == killAt {
				a.kill()
			}
		}
	})
	var failed sync.Map
	var load sync.WaitGroup
	for caller := range callers {
		load.Go(func() {
			for n := range callsEach {
				text := fmt.Sprintf("call-%d-%d.", caller, n)
				resp := g.Post(echo, h.RPC("message/send", h.Message(text)))
				if id := resp.Text("result", "id"); resp.Status != 200 {
					failed.Store(text, resp.Status)
				} else if id[0] == 'b' {
					h.Equal(t, "a read at the instance that lives", readTask(g, id).Text("result", "id"), id)
				}
			}
		})
	}
	load.Wait()
	h.Equal(t, "the instance was killed", seen.Load() >= killAt, true)
	failures, atB := 0, strings.Join(b.sends(), "\n")
	failed.Range(func(text, status any) bool {
		failures++
		h.Equal(t, "the status of a call that the instance may have seen", status, any(502))
		h.Lacks(t, atB, text.(string))
		return true
	})
	if failures == 0 || failures > 2*callers {
		t.Errorf("%d calls failed, and only those on their way to the killed instance should", failures)
	}
	for _, body := range a.sends() { // none ran twice
		h.Lacks(t, atB, h.ParseJSON(body).Text("params", "message", "parts", 0, "text"))
	}
	g.AwaitMetric(0, "sentinel_instance_in_flight")
	t.Logf("%d of %d sends failed", failures, callers*callsEach)
}

func TestANotificationThatComesFirstBindsItsTask(t *testing.T) {
	t.Parallel()
	webhook := h.NewWebhook(t)
	g, _, b := serveInstances(t, open+"  push: {relay: true, allowed_domains: [127.0.0.1], require_https: false}\n")
	sendForTask(t, g, h.Message("hi"))
	b.locked(func() {
		b.before = func(task, body string) {
			relay := h.ParseJSON(body).Text("params", "configuration", "pushNotificationConfig", "url")
			h.Equal(t, "the relay's answer", g.Post(strings.TrimPrefix(relay, g.URL), task).Status/100, 2)
			h.Equal(t, "the task, before the answer", readTask(g, "b1").Text("result", "id"), "b1")
		}
	})
	h.Equal(t, "the task", sendForTask(t, g, besideMessage(`"configuration":{"pushNotificationConfig":{"url":"`+webhook.URL+`"}}`)), "b1")
	webhook.AwaitCalls(t, 1)
}

func TestEachInstanceGetsGRPCAtItsOwnPort(t *testing.T) {
	t.Parallel()
	a, b := newGRPCAgent(t, ""), newGRPCAgent(t, "")
	g := h.Serve(t, fmt.Sprintf("agents: [{name: echo, urls: ['%s', '%s'], translate: true, affinity: false}]\n", a.card.URL, b.card.URL)+watched+open)
	g.AwaitMetric(2, "sentinel_instance_healthy")
	for range 2 {
		g.Post(echo, h.Send("hi")).Want(t, 200)
	}
	a.wantCalls(t, 1)
	b.wantCalls(t, 1)
	h.Lacks(t, g.Stderr.String(), "agent_card_change_detected")

	gone := newGRPCAgent(t, "")
	gone.server.Stop()
	reloadWith(t, g, fmt.Sprintf("agents: [{name: echo, urls: ['%s', '%s'], translate: true, affinity: false}]\n", gone.card.URL, b.card.URL)+watched+open)
	g.AwaitMetric(2, "sentinel_instance_healthy")
	g.Post(echo, h.Send("hi")).Want(t, 200)
	b.wantCalls(t, 2)
	g.Await("agent_instance_ejected")
}

func TestARollingUpgradeIsOneCardChange(t *testing.T) {
	t.Parallel()
	for _, policy := range []string{"approve", "auto"} {
		t.Run(policy, func(t *testing.T) {
			t.Parallel()
			g, a, b := serveInstances(t, open, "poll_interval: 20ms", "card_change_policy: "+policy)
			upgrade := func(i *instance) {
				i.locked(func() { i.version = "2" })
				a.awaitPolls(t)
				b.awaitPolls(t)
			}
			version := func() string { return g.Get(echo+".well-known/agent-card.json").Want(t, 200).Text("version") }
			upgrade(b)
			h.Equal(t, "the version, with one upgraded", version(), "1")
			h.Run(t, g.Dir, "agents", "list", "--token", operatorToken, "--url", g.ManagementURL()).Want(t, 0, "another card than the accepted one")
			event := "agent_card_updated"
			if policy == "approve" {
				event = "agent_card_change_detected"
				h.Run(t, g.Dir, "agents", "approve", "echo", "--token", operatorToken, "--url", g.ManagementURL()).Want(t, 0)
				a.awaitPolls(t)
			}
			upgrade(a)
			h.Equal(t, "the version, with both upgraded", version(), "2")
			h.Equal(t, event, strings.Count(g.Stderr.String(), event), 1)
			h.Lacks(t, g.Stderr.String(), "agent_card_change_withdrawn")
		})
	}
}

func TestTheNewestAcceptedCardSurvivesURLAndURLs(t *testing.T) {
	t.Parallel()
	a, b := newInstance(t, "a"), newInstance(t, "b")
	one := func(policy string) string {
		return fmt.Sprintf("agents: [{name: echo, url: '%s', card_change_policy: %s}]\n", a.url(), policy) + open
	}
	two := func(policy string) string {
		return instancesBlock([]*instance{b, a}, "card_change_policy: "+policy) + open
	}
	g := h.Serve(t, one("alert"))
	for _, step := range []struct{ config, shown, event, served string }{
		{two("alert"), "2", "agent_card_change_detected", "1"},
		{two("auto"), "2", "agent_card_updated", "2"},
		{one("alert"), "3", "agent_card_change_detected", "2"},
		{one("auto"), "3", "agent_card_updated", "3"},
		{two("alert"), "4", "agent_card_change_detected", "3"},
	} {
		a.locked(func() { a.version = step.shown })
		b.locked(func() { b.version = step.shown })
		g = startAgain(t, g, step.config)
		g.Await(step.event)
		h.Equal(t, "the version that is served", g.Get(echo+".well-known/agent-card.json").Text("version"), step.served)
	}
}

func TestAnInstanceWithAForgedCardGetsNoCalls(t *testing.T) {
	t.Parallel()
	key, a, b, forged := h.NewCardKey("one"), h.NewAgent(t), h.NewAgent(t), h.NewAgent(t)
	for agent, signer := range map[*h.Agent]h.CardKey{a: key, b: key, forged: h.NewCardKey("one")} {
		agent.SetCard(signer.Sign(`{"name":"mock","url":"` + agent.URL + `/rpc"}`))
	}
	g := h.Serve(t, fmt.Sprintf("agents: [{name: echo, urls: ['%s', '%s', '%s']}]\n", forged.URL, a.URL, b.URL)+watched+open+
		"  card_signature: {require: true, trusted_jwks_urls: ['"+key.Publish(t)+"']}\n")
	g.Await("agent_card_signature_failed")
	g.AwaitMetric(2, "sentinel_instance_healthy")
	for range 4 {
		g.Post(echo, h.Send("hi")).Want(t, 200)
	}
	forged.WantCalls(t, 0)
	a.WantCalls(t, 2)
	h.Lacks(t, g.Stderr.String(), "agent_card_change_detected")
}

func TestAnInstanceCannotLeadIntoAnotherAgent(t *testing.T) {
	t.Parallel()
	shared, own := h.NewAgent(t), h.NewAgent(t)
	shared.SetCard(`{"name":"mock","url":"` + shared.URL + `/billing/rpc"}`)
	own.SetCard(`{"name":"mock","url":"` + own.URL + `/rpc"}`)
	g := h.Serve(t, fmt.Sprintf("agents: [{name: echo, urls: ['%s', '%s']}, {name: billing, urls: ['%[1]s/billing', '%[2]s/billing']}]\n", own.URL, shared.URL)+watched+open)
	g.AwaitMetric(2, "sentinel_instance_healthy", `agent="echo"`)
	for range 4 {
		g.Post(echo, h.Send("hi")).Want(t, 200)
	}
	sends := slices.DeleteFunc(own.Calls(), func(call h.Call) bool { return call.URI != "/rpc" })
	h.Equal(t, "sends at the instance whose card is right", len(sends), 4)
	for _, call := range shared.Calls() {
		h.Lacks(t, call.URI, "/billing/rpc")
	}
}

func TestMistakesInURLs(t *testing.T) {
	t.Parallel()
	for keys, want := range map[string]string{
		"url: 'http://localhost:1', urls: ['http://localhost:2']":                            "url or urls, not both",
		"urls: ['http://localhost:80', 'http://LOCALHOST/']":                                 "urls[0] is this instance already",
		"urls: ['http://localhost:1', 'http://localhost:2'], grpc_url: 'http://localhost:3'": "each instance's card name its gRPC port",
		"urls: ['http://localhost:1', 'http://agent.invalid']":                               "plain http is allowed only to loopback",
		"urls: []": "an agent needs a url",
	} {
		dir := t.TempDir()
		h.WriteFile(t, dir, "sentinel.yaml", "agents: [{name: echo, "+keys+"}]\n")
		h.Run(t, dir, "validate").Want(t, 1, want)
	}
}

func TestAnInstanceThatIsPutBackHasItsTasks(t *testing.T) {
	t.Parallel()
	a, b, c := newInstance(t, "a"), newInstance(t, "b"), newInstance(t, "c")
	rest, alice := watched+"security: {rate_limit: {enabled: false}}\n", h.Bearer("alice")
	g := h.Serve(t, "agents: [{name: echo, url: '"+a.url()+"'}]\n"+rest)
	old := sendForTask(t, g, messageIn("talk"), alice)
	reloadWith(t, g, instancesBlock([]*instance{b, c})+rest)
	g.AwaitMetric(2, "sentinel_instance_healthy")
	later := sendForTask(t, g, messageIn("talk"), alice)
	reloadWith(t, g, instancesBlock([]*instance{b, c, a})+rest)
	g.AwaitMetric(3, "sentinel_instance_healthy")
	wantReadable(t, g, old, alice)
	h.Contains(t, g.Post(echo, h.RPC("tasks/list", `{"contextId":"talk"}`), alice).Want(t, 200).Body, `"`+old+`"`, `"`+later+`"`)
}
