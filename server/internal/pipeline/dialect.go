package pipeline

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/internal/protocol/grpc"
	"github.com/sentinel/sentinel/server/internal/upstream"
	"github.com/sentinel/sentinel/server/refusal"
)

// InterfacesOf lists the dialects that an agent speaks itself. It is empty while nothing says.
func InterfacesOf(agent *agents.Agent) []protocol.Interface {
	return protocol.InterfacesOf(agent.Config.Dialect, agent.Card(a2a.V1), agent.Card(a2a.V03))
}

// chooseInterface picks the dialect in which the agent gets the call. That comes before the owners and the policy,
// because the interface may give the call a tenant.
func (c *call) chooseInterface() error {
	parsed, translate := c.parsed, c.Agent.Config.Translate || c.parsed.IsPlainCardFetch()
	spoken := protocol.Dialect{Version: parsed.Version, Binding: a2a.Binding(c.Protocol)}
	c.target = protocol.Interface{Dialect: protocol.DialectOf(parsed), Tenant: parsed.Tenant}
	if parsed.Operation == a2a.FetchCard || parsed.Extra || !translate && spoken == c.target.Dialect {
		return nil
	}
	c.agentIsAvailable() // which waits for its first card
	own := InterfacesOf(c.Agent)
	if len(own) == 0 {
		return nil
	}
	var found bool
	if c.target, found = protocol.Choose(own, spoken, parsed.Tenant, translate); !found {
		return refusal.Hinted(refusal.Untranslatable, "This agent does not speak A2A %s. Use a dialect from its card, or set agents[].translate", spoken.Version)
	}
	if parsed.Version == a2a.V03 && c.target.Tenant != "" { // its caller has no way to name one
		parsed.Tenant = c.target.Tenant
		for i := range parsed.Mentions() {
			parsed.Mentions()[i].Tenant = parsed.Tenant
		}
	}
	return nil
}

// learnUntranslated gives the caller the task of an answer that it cannot be shown, since the agent has acted.
func (c *call) learnUntranslated(err error) {
	failed, ok := errors.AsType[*upstream.UntranslatedError](err)
	if !ok || !c.parsed.Operation.ShowsTasks() || failed.Subject.TaskID == "" || c.learn(failed.Subject) != nil {
		return
	}
	refusal.From(err).Hint = fmt.Sprintf("The agent has acted, in the task %q. Get that in the agent's own dialect, which comes first in its card", failed.Subject.TaskID)
}

// plainSuccess makes every success a 200, for translation: the JavaScript SDK's agents answer 201, 202 and 204, and a2a-go takes only 200.
func (c *call) plainSuccess(out *output) error {
	if !c.Agent.Config.Translate || out.status == http.StatusOK || out.failed() {
		return nil
	}
	if out.status = http.StatusOK; len(out.body) == 0 {
		out.body = []byte("{}")
		out.header.Set("Content-Type", "application/json")
	}
	return nil
}

// offerCard adds to an unsigned card the dialects that the gateway offers for the agent, and signs it.
// It borrows memory, which its caller gives back.
func (c *call) offerCard(card []byte) ([]byte, error) {
	if err := c.Borrow(protocol.TranslationCost(card)); err != nil {
		return nil, err
	}
	cfg := &c.Agent.Config
	offer := protocol.Offer{
		Own: InterfacesOf(c.Agent), Restated: cfg.Dialect != "", Translate: cfg.Translate, URL: c.Frontend.AgentURL(cfg.Name), Name: cfg.Name,
	}
	if c.Config.Listen.GRPC {
		offer.GRPCAddress = cmp.Or(hostAndPort(offer.URL), hostAndPort(c.Frontend.ListenerURL()))
	}
	inProtobuf := a2a.Binding(c.Protocol) == protocol.GRPC
	offer.Restated = offer.Restated || inProtobuf // which has no place for 0.3's way to write a card
	card, err := offer.Card(card, protocol.ShapeFor(c.parsed))
	if err == nil && inProtobuf {
		card, err = grpc.TrimCard(card, c.Borrow)
	}
	if err != nil {
		return nil, err
	}
	return c.CardSigner.Sign(card)
}

// hostAndPort is how gRPC's clients want an address. It is "" for a relative URL.
func hostAndPort(address string) string {
	u, err := url.Parse(address)
	switch {
	case err != nil || u.Host == "":
		return ""
	case u.Port() != "":
		return u.Host
	case u.Scheme == "https":
		return u.Host + ":443"
	default:
		return u.Host + ":80"
	}
}
