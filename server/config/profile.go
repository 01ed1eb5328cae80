package config

import (
	"embed"
	"fmt"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

//go:embed profiles/*.yaml
var profiles embed.FS

// ProfileNames lists the profiles, from the most open to the strictest.
func ProfileNames() []string { return []string{"dev", "strict-dev", "prod"} }

// Profile returns a commented sentinel.yaml that is valid as it stands.
func Profile(name string) ([]byte, error) {
	names, lower := ProfileNames(), strings.ToLower(name)
	if !slices.Contains(names, lower) {
		return nil, fmt.Errorf("unknown profile %q%s; the profiles are %s", name, yamldoc.Suggest(name, names), strings.Join(names, ", "))
	}
	return profiles.ReadFile("profiles/" + lower + ".yaml")
}

// ForAgent returns the dev profile with one agent, named "default", at url.
func ForAgent(url string) (*Config, error) {
	src, err := Profile("dev")
	if err != nil {
		return nil, err
	}
	cfg, err := Parse("", src, nil)
	if err != nil {
		return nil, err
	}
	agent := &cfg.Agents[0]
	agent.Name, agent.URL = "default", url

	var c checker
	c.agent(agent, nil)
	if err := c.problems.Err(); err != nil {
		return nil, fmt.Errorf("the agent's URL: %w", err)
	}
	return cfg, nil
}
