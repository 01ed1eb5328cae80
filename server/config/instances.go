package config

import (
	"cmp"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// AllURLs lists the address of each of the agent's instances. With url, that is one.
func (a *Agent) AllURLs() []string {
	if len(a.URLs) > 0 {
		return a.URLs
	}
	return []string{a.URL}
}

// urls checks the list that takes the place of url, and sets URL to its first.
func (c *checker) urls(a *Agent, at *yamldoc.Node) {
	if a.URL != "" {
		c.fail(at.Lookup("urls"), "an agent has url or urls, not both; move the url into this list")
	}
	listed := map[string]int{}
	for i := range a.URLs {
		if strings.Count(a.URLs[i], "://") > 1 {
			c.fail(at.Lookup("urls", i), "this holds several URLs; make each an element of the list")
			continue
		}
		u := c.baseURL(&a.URLs[i], at.Lookup("urls", i))
		if c.encrypted(u, a.AllowInsecure, "allow_insecure", at.Lookup("urls", i)); u == nil {
			continue
		}
		port := cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
		address := strings.ToLower(u.Hostname()) + " " + port + strings.TrimRight(u.Path, "/")
		if first, repeated := listed[address]; repeated {
			c.fail(at.Lookup("urls", i), "urls[%d] is this instance already; list each once", first)
		}
		listed[address] = i
	}
	a.URL = a.URLs[0]
}

func (c *checker) instances(cfg *Config, root *yamldoc.Node) {
	for i := range cfg.Agents {
		if agent := &cfg.Agents[i]; len(agent.URLs) > 1 && agent.GRPCURL != "" {
			c.fail(root.Lookup("agents", i, "grpc_url"), "this names one server, and urls has several; remove it, and let each instance's card name its gRPC port")
		}
	}
}
