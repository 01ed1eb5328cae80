package doctor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/registry"
)

// agentCheck is the section about one configured agent, or one of its instances.
type agentCheck struct {
	section
	*agents.Agent
	index int
	// urlKey is url, or an instance's place in urls.
	urlKey string
	// takesCalls is set if the gateway would send it any.
	takesCalls bool
}

func (a *agentCheck) key(name string) string {
	if name == "url" || name == "grpc_url" && a.InstanceID() != "" {
		name = a.urlKey
	}
	return fmt.Sprintf("agents[%d].%s", a.index, name)
}

func (e *examiner) agentChecks() (checks []*agentCheck) {
	for i := range e.Config.Agents {
		agent := e.agents.Named(e.Config.Agents[i].Name)
		name := "agent " + agent.Config.Name
		if agent.Instances() == nil {
			checks = append(checks, &agentCheck{section: section{name: name}, Agent: agent, index: i, urlKey: "url"})
		}
		for n, instance := range agent.Instances() {
			key := fmt.Sprintf("urls[%d]", n)
			checks = append(checks, &agentCheck{section: section{name: name + ", " + key}, Agent: instance, index: i, urlKey: key})
		}
	}
	return checks
}

func (e *examiner) checkAgents(ctx context.Context) []Finding {
	s := section{name: "agents"}
	for i, agent := range e.Config.Agents {
		if _, err := config.RootCAs(agent.CAFile); err != nil {
			s.fail("tls", cure{fmt.Sprintf("agents[%d].ca_file", i), "name a PEM file that can be read"}, "no agent was tried: %v", err)
			return s.findings
		}
	}
	if err := e.loadAgents(ctx); err != nil {
		s.fail("load", cure{"agents", "correct what the message names; the gateway would not start"}, "no agent was tried: %v", err)
		return s.findings
	}
	if len(e.agents.All()) == 0 {
		s.warn("load", cure{"agents", "add one with a name and a url"}, "there is no agent")
	}
	// Where an agent's calls go depends on its neighbours' cards, so all cards come first.
	checks := each(e.agentChecks(), func(_ int, check *agentCheck) *agentCheck {
		e.checkCard(ctx, check)
		return check
	})
	return append(s.findings, slices.Concat(each(checks, func(_ int, check *agentCheck) []Finding {
		if check.takesCalls {
			e.checkDialects(ctx, check)
		}
		return check.findings
	})...)...)
}

func (e *examiner) loadAgents(ctx context.Context) error {
	configured, err := agents.NewSet(ctx, e.Config, e.db, nil, e.log)
	if err != nil {
		return err
	}
	registered, err := registry.Open(ctx, e.db)
	if err != nil {
		return err
	}
	entries, _ := registered.Entries()
	e.agents, err = configured.WithRegistered(ctx, registry.NewEgress(e.Config.Security.Egress).Agents(entries), nil)
	return err
}

func (e *examiner) checkCard(ctx context.Context, a *agentCheck) {
	found := a.Inspect(ctx, e.scratch)
	if check, c := unreached(found.Err, peerKeys{a.key("url"), a.key("ca_file"), a.key("timeout")}); check != "" && !errors.Is(found.Err, cards.ErrRefused) {
		a.fail(check, c, "%v", found.Err)
		return
	}
	a.ok("reachable", "%s", a.Config.URL)
	if leaf := certificateAt(ctx, a.Config.URL, a.Config.CAFile); leaf != nil {
		a.checkExpiry(leaf, a.key("url"))
	} else if a.Config.AllowInsecure && strings.HasPrefix(a.Config.URL, "http:") {
		a.add(statusNote, "tls", cure{a.key("url"), "use https:// on a network that others share"}, "calls are not encrypted")
	}
	switch a.takesCalls = a.Healthy() && !errors.Is(found.Err, cards.ErrRefused); {
	case found.Err != nil && a.takesCalls:
		a.warn("card", a.cureForCard(found), "%v; health_check is off, so calls go on without it", found.Err)
	case found.Err != nil:
		a.fail("card", a.cureForCard(found), "%v", found.Err)
	default:
		a.describeCard(found)
	}
}

func (a *agentCheck) cureForCard(found agents.Inspection) cure {
	switch {
	case errors.Is(found.Err, cards.ErrRefused):
		return cure{"security.card_signature", "list the keys that sign this card in trusted_jwks_urls, or have the agent sign it again"}
	case wantsCredential(found.Status):
		return cure{a.key("card_headers"), "give the credential that the card needs"}
	case found.Status == http.StatusTooManyRequests:
		return cure{a.key("health_check.interval"), "raise it and poll_interval, or the limits of the server there"}
	case found.Status >= http.StatusInternalServerError:
		return cure{a.key("url"), "the server there fails; see its log, or that of the proxy before it"}
	case found.Status == http.StatusBadRequest && strings.HasPrefix(a.Config.URL, "http:"):
		return cure{a.key("url"), "use https:// if the port speaks TLS; if the card needs a query, put that in card_path"}
	case found.Status >= http.StatusBadRequest:
		return cure{a.key("card_path"), "give the card's path below url, with its query if it needs one"}
	case found.Status >= http.StatusMultipleChoices:
		return cure{a.key("url"), "use the address that the server redirects to"}
	default:
		return cure{a.key("card_path"), "name the path of a valid agent card, and check the scheme and the port in url"}
	}
}

func (a *agentCheck) describeCard(found agents.Inspection) {
	a.ok("card", "valid; trust: %s", found.Shown.Verification.Trust)
	if doubt := found.Shown.Doubt; doubt != nil {
		a.warn("card", cure{"security.card_signature.trusted_jwks_urls", "list the keys that sign this card"}, "its signature is not trusted: %v", doubt)
	}
	approve := cure{a.key("card_change_policy"), "approve the new card with 'sentinel agents approve', or set auto"}
	if !a.takesCalls {
		a.fail("card", approve, "%s", a.Status().Problem)
	} else if found.Held {
		a.warn("card", approve, "it differs from the accepted card, which stays in force")
	}
}

func (e *examiner) checkDialects(ctx context.Context, a *agentCheck) {
	own := pipeline.InterfacesOf(a.Agent)
	var names []string
	for _, offered := range own {
		names = append(names, offered.String())
	}
	if len(own) > 0 {
		a.ok("dialects", "%s", strings.Join(slices.Compact(names), ", "))
	} else {
		a.warn("dialects", cure{a.key("dialect"), "say which one the agent speaks"}, "no card names one that the gateway knows, so 0.3-json-rpc is tried")
		own = []protocol.Interface{{Dialect: protocol.Dialect{Version: a2a.V03, Binding: a2a.JSONRPC}}}
	}
	tried := map[protocol.Dialect]bool{} // a card may list any number of tenants
	for _, offered := range own {
		if !tried[offered.Dialect] {
			tried[offered.Dialect] = true
			e.checkCalls(ctx, a, offered)
		}
	}
}
