package config

import (
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/a2a"
)

const maxName = 64

func (c *checker) agents(agents []Agent, list *yamldoc.Node) {
	named := make(map[string]int, len(agents))
	firstDefault := -1
	for i := range agents {
		agent, at := &agents[i], list.Lookup(i)
		c.agent(agent, at)
		c.unique(named, agent.Name, i, "agents", at.Lookup("name"))
		if agent.Default && firstDefault >= 0 {
			c.fail(at.Lookup("default"), "agents[%d] is the default already, and only one can be", firstDefault)
		} else if agent.Default {
			firstDefault = i
		}
	}
}

func (c *checker) agent(a *Agent, at *yamldoc.Node) {
	c.name(&a.Name, "an agent", at.Lookup("name"))
	switch {
	case len(a.URLs) > 0:
		c.urls(a, at)
	case a.URL == "":
		c.fail(at.Lookup("url"), "an agent needs a url")
	default:
		c.encrypted(c.baseURL(&a.URL, at.Lookup("url")), a.AllowInsecure, "allow_insecure", at.Lookup("url"))
	}
	c.grpcURL(a, at.Lookup("grpc_url"))
	c.pathBelowURL(&a.CardPath, a2a.CardPath, at.Lookup("card_path"))
	c.callPath(&a.CallPath, at.Lookup("call_path"))
	c.positive(a.PollInterval, at.Lookup("poll_interval"))
	c.positive(a.Timeout, at.Lookup("timeout"))
	c.positive(a.RequestTimeout, at.Lookup("request_timeout"))
	c.positive(a.StreamIdleTimeout, at.Lookup("stream_idle_timeout"))
	c.positive(a.HealthCheck.Interval, at.Lookup("health_check", "interval"))
	c.atLeast(1, a.MaxStreams, at.Lookup("max_streams"))
	c.caFile(&a.CAFile, at.Lookup("ca_file"))
	c.visibility(a, at)
	c.work(a.Limits, at.Lookup("limits"))

	c.names(a.SharedContexts, at.Lookup("shared_contexts"))
	c.names(a.ExtraMethods, at.Lookup("extra_methods"))
	for i, method := range a.ExtraMethods {
		if a2a.ResemblesOperation(method) {
			c.fail(at.Lookup("extra_methods", i), "this names an A2A operation, and as an extra method it would escape that operation's rules; remove it")
		}
	}
	a.Headers = c.headers(a.Headers, at.Get("headers"))
	a.CardHeaders = c.headers(a.CardHeaders, at.Get("card_headers"))
	if _, set := a.Headers["Authorization"]; set && a.ForwardAuthorization {
		c.warn(at.Lookup("forward_authorization"), "has no effect, because headers sets Authorization")
	}
}

func (c *checker) grpcURL(a *Agent, at *yamldoc.Node) {
	if a.GRPCURL == "" {
		return
	}
	u := c.baseURL(&a.GRPCURL, at)
	if c.encrypted(u, a.AllowInsecure, "allow_insecure", at); u != nil && strings.Trim(u.Path, "/") != "" {
		c.fail(at, "gRPC has no place for a path; give only the scheme, host and port")
	}
}

// pathBelowURL checks a path that is appended to an agent's url. It may have a query, which no message quotes.
func (c *checker) pathBelowURL(path *string, example string, at *yamldoc.Node) {
	if *path = strings.TrimSpace(*path); *path == "" {
		return
	}
	u, err := url.Parse(*path)
	if err != nil || u.Scheme != "" || u.Host != "" || strings.Contains(*path, "#") {
		c.fail(at, "expected a path on the agent, such as %s", example)
	} else if strings.ContainsFunc(u.RawQuery, func(r rune) bool { return r <= ' ' || r > '~' }) {
		c.fail(at, "percent-encode the spaces and the other special characters in the query")
	}
	*path = "/" + strings.TrimLeft(*path, "/")
}

func (c *checker) callPath(path *string, at *yamldoc.Node) {
	c.pathBelowURL(path, "/a2a/", at)
	if u, err := url.Parse(*path); err == nil && strings.Contains(u.Path+"/", "/../") {
		c.fail(at, "this path is below url and cannot leave it; shorten url, and put the rest into card_path and call_path")
	}
}

func (c *checker) visibility(a *Agent, at *yamldoc.Node) {
	a.TeamID, a.OwnerEmail = strings.TrimSpace(a.TeamID), strings.TrimSpace(a.OwnerEmail)
	switch {
	case a.Visibility == VisibilityTeam && a.TeamID == "":
		c.fail(at.Lookup("visibility"), "team visibility needs a team_id")
	case a.Visibility == VisibilityPrivate && a.OwnerEmail == "":
		c.fail(at.Lookup("visibility"), "private visibility needs an owner_email")
	case a.TeamID != "" && at.Get("visibility") == nil:
		c.warn(at.Lookup("team_id"), "the agent is still public; add visibility: team to keep it to this team")
	}
}

// name checks one that becomes a path segment or a file's name.
func (c *checker) name(name *string, of string, at *yamldoc.Node) {
	if *name = strings.TrimSpace(*name); *name == "" {
		c.fail(at, "%s needs a name", of)
	} else if !isName(*name) || len(*name) > maxName {
		c.fail(at, "a name is up to %d ASCII letters, digits, '-', '_' and '.', and starts with neither '-' nor '.'", maxName)
	}
}

// unique notes the name of a list's element, which no earlier one may have.
func (c *checker) unique(named map[string]int, name string, index int, list string, at *yamldoc.Node) {
	if first, repeated := named[strings.ToLower(name)]; repeated && name != "" {
		c.fail(at, "duplicate name %q: %s[%d] has it already, and names ignore case", name, list, first)
		return
	}
	named[strings.ToLower(name)] = index
}
