package config

import (
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/internal/content/detect"
)

// Checker is an outside service that judges text.
type Checker struct {
	Name          string            `yaml:"name"`
	URL           string            `yaml:"url"` // its query may hold a secret
	Timeout       time.Duration     `yaml:"timeout"`
	OnError       string            `yaml:"on_error" enum:"deny,allow"`
	Headers       map[string]Secret `yaml:"headers"`
	AllowInsecure bool              `yaml:"allow_insecure"`
	CAFile        string            `yaml:"ca_file"`
}

// SetDefaults makes k a checker with nothing set.
func (k *Checker) SetDefaults() { *k = Checker{Timeout: 2 * time.Second, OnError: Deny} }

func (c *checker) checkers(cfg *Config, list *yamldoc.Node) {
	named := map[string]int{}
	for i := range cfg.Security.Checkers {
		k, at := &cfg.Security.Checkers[i], list.Lookup(i)
		if k.Name = strings.TrimSpace(k.Name); k.Name == "" {
			c.fail(at.Lookup("name"), "a checker needs a name, by which content rules find with it")
		} else if err := detect.CheckName(k.Name); err != nil {
			c.fail(at.Lookup("name"), "%v", err)
		}
		c.unique(named, k.Name, i, "checkers", at.Lookup("name"))
		k.URL = strings.TrimSpace(k.URL)
		c.encrypted(c.httpURL(k.URL, at.Lookup("url")), k.AllowInsecure, "allow_insecure", at.Lookup("url"))
		c.positive(k.Timeout, at.Lookup("timeout"))
		c.caFile(&k.CAFile, at.Lookup("ca_file"))
		k.Headers = c.headers(k.Headers, at.Get("headers"))
	}
}
