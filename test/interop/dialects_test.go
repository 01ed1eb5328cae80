//go:build interop

package interop

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/a2aproject/a2a-go/v2/a2a"
	"github.com/a2aproject/a2a-go/v2/a2aclient"

	h "github.com/sentinel/sentinel/test/harness"
)

// spoken is one of the five dialects, with the names that a card has for it.
type spoken struct{ name, version, binding string }

func allSpoken() []spoken {
	return []spoken{
		{"0.3-json-rpc", "0.3", "JSONRPC"}, {"0.3-rest", "0.3", "HTTP+JSON"},
		{"1.0-json-rpc", "1.0", "JSONRPC"}, {"1.0-rest", "1.0", "HTTP+JSON"}, {"1.0-grpc", "1.0", "GRPC"},
	}
}

// soleAgent is an official SDK's agent that speaks one dialect, behind a gateway that translates.
type soleAgent struct {
	sdk, url, base string
	speaks         spoken
	gateway        *h.Gateway
	issuer         *h.Issuer
}

// withEachAgent runs a test for each dialect of each SDK, with ownership and the relay on. Rego is the operator's, or "".
// Each of security is one more line of that block.
func withEachAgent(t *testing.T, rego string, test func(*testing.T, soleAgent), security ...string) {
	t.Parallel()
	for _, sdk := range []string{"JavaScript", "Go"} {
		for _, speaks := range allSpoken() {
			t.Run(sdk+" agent of "+speaks.name, func(t *testing.T) {
				t.Parallel()
				agent := soleAgent{sdk: sdk, speaks: speaks, issuer: h.NewIssuer(t)}
				if script := map[string]string{"0.3": "agent03.mjs", "1.0": "agent.mjs"}[speaks.version]; sdk == "Go" {
					agent.url = startGoAgent(t, speaks)
				} else {
					agent.url = h.StartNode(t, script, "PUSH_PORTS=any", "ONLY="+speaks.binding)
				}
				dir := t.TempDir()
				h.WriteFile(t, dir, "policy/main.rego", "package sentinel.custom\n"+rego)
				h.WriteFile(t, dir, "sentinel.yaml", fmt.Sprintf(`listen: {grpc: true}
agents: [{name: other, url: '%s', default: true}, {name: echo, url: '%s', translate: true}]
security:
  auth: {mode: jwt, schemes: [%s]}
  rate_limit: {enabled: false}
  policy_dir: policy
  push: {allowed_domains: [127.0.0.1], require_https: false, relay: true}
  %s
`, h.NewAgent(t).URL, agent.url, agent.issuer.Scheme(), strings.Join(security, "\n  ")))
				agent.gateway = h.ServeIn(t, dir, nil, "--port", "0")
				agent.base = agent.gateway.URL + "/agents/echo"
				test(t, agent)
			})
		}
	}
}

func (a soleAgent) token(user string) string {
	return strings.TrimPrefix(a.issuer.As(user), h.Bearer(""))
}

func TestEveryClientReachesEveryAgent(t *testing.T) {
	withEachAgent(t, "", func(t *testing.T, agent soleAgent) {
		for script, bindings := range map[string][]string{"client03.mjs": {"JSONRPC", "HTTP+JSON"}, "client.mjs": {"JSONRPC", "HTTP+JSON", "GRPC"}} {
			t.Run(script, func(t *testing.T) {
				env := []string{"TRANSPORTS=" + strings.Join(bindings, ","), "AGENT=" + agent.speaks.name, "OTHER_TOKEN=" + agent.token("bob")}
				result := h.RunCommand(t, h.Node(env, script, agent.base, agent.token("ann"))).Want(t, 0, " 0 failed")
				for _, binding := range bindings {
					h.Contains(t, result.Stdout, "PASS "+binding+" notification", "PASS "+binding+" extended card")
				}
			})
		}
		for _, speaks := range allSpoken() {
			t.Run("a2a-go in "+speaks.name, func(t *testing.T) {
				newGoClient(t, agent.base, speaks, agent.token("ann"), agent.token("bob")).check(speaks, agent.speaks)
			})
		}
	})
}

// The policy admits a call only if it sees the message that a header announces.
const seesWhatWasAnnounced = `deny contains json.marshal(seen) if {
	seen := {
		"parts": [object.remove(part, ["size"]) | some part in input.request.message.parts],
		"metadata": input.request.message.metadata, "params": input.request.options.metadata, "waits": input.request.options.return_immediately == false,
	}
	seen != json.unmarshal(urlquery.decode(input.request.headers["x-announced"]))
}
deny contains "nothing announced" if { input.request.method == "message/send"; not input.request.headers["x-announced"] }`

func announce(message h.Sample) string {
	var parts []any
	for _, p := range message.Parts {
		parts = append(parts, map[string]any{
			"kind": p.Kind, "text": p.Text, "data": p.Data, "url": p.URL, "media_type": p.MediaType, "filename": p.Filename, "metadata": p.Metadata,
		})
	}
	return url.QueryEscape(h.ToJSON(map[string]any{"parts": parts, "metadata": message.Metadata, "params": message.Params, "waits": message.Waits}))
}

// expectedReading is the message as the agent's SDK hands it to its code.
func (a soleAgent) expectedReading(message h.Sample) h.JSON {
	message.Parts = slices.Clone(message.Parts)
	if a.sdk == "Go" || a.speaks.version == "1.0" {
		return h.JSON{Value: h.ParseJSON(message.Sends()[3].Body).Get("message")}
	}
	for i := range message.Parts {
		if a.speaks.name == "0.3-rest" { // this SDK's proto has neither
			message.Parts[i].Metadata, message.Parts[i].Filename = nil, ""
		}
	}
	return h.JSON{Value: h.ParseJSON(message.Sends()[0].Body).Get("params", "message")}
}

func contentOf(message h.JSON) string {
	metadata, _ := message.Get("metadata").(map[string]any)
	return fmt.Sprint(message.Text("messageId"), metadata, strings.ReplaceAll(h.ToJSON(message.Get("parts")), `"mimeType":"",`, ""))
}

func TestAgentsReadTheMessageThatPolicyJudged(t *testing.T) {
	withEachAgent(t, seesWhatWasAnnounced, func(t *testing.T, agent soleAgent) {
		g, overGRPC := agent.gateway, newGoClient(t, agent.base, allSpoken()[4], agent.token("ann"), "")
		for seed := range uint64(100) {
			message, via := h.RandomMessage(seed), int(seed%5)
			message.SnakeCase = message.SnakeCase && (agent.sdk != "Go" || allSpoken()[via] != agent.speaks) // a2a-go does not read it
			hasFile := slices.ContainsFunc(message.Parts, func(p h.Part) bool { return p.Kind == "file" })
			if hasFile && agent.sdk == "Go" && agent.speaks.name == "0.3-rest" { // it wants base64 twice, which docs/reference/dialects.md says
				continue
			}
			if sends := message.Sends(); via < len(sends) {
				answer := g.Post("/agents/echo"+sends[via].URI, sends[via].Body, agent.issuer.As("ann"), "X-Announced: "+announce(message),
					"A2A-Version: "+sends[via].Header.Get("A2A-Version"))
				if answer.Status/100 != 2 || answer.Get("error") != nil {
					t.Fatalf("%s\ngot %s", sends[via].Body, answer.Body)
				}
			} else {
				var request a2a.SendMessageRequest
				h.Must(t, json.Unmarshal([]byte(sends[3].Body), &request))
				_, err := overGRPC.SendMessage(a2aclient.AttachServiceParams(overGRPC.ann, a2aclient.ServiceParams{"x-announced": {announce(message)}}), &request)
				h.Must(t, err)
			}
			h.Equal(t, "what the agent read from "+allSpoken()[via].name, contentOf(g.Visit(agent.url+"/last").JSON), contentOf(agent.expectedReading(message)))
		}
	})
}
