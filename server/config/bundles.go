package config

import (
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// Bundle is a source of signed policy. Exactly one of URL and Path is set.
type Bundle struct {
	Name          string            `yaml:"name"` // safe as a file name; unique ignoring case
	URL           string            `yaml:"url"`  // its query may hold a secret
	Path          string            `yaml:"path"`
	PublicKeys    []string          `yaml:"public_keys"` // files
	PollInterval  time.Duration     `yaml:"poll_interval"`
	Headers       map[string]Secret `yaml:"headers"`
	AllowInsecure bool              `yaml:"allow_insecure"`
	CAFile        string            `yaml:"ca_file"`
}

// SetDefaults makes b a bundle with nothing set.
func (b *Bundle) SetDefaults() { *b = Bundle{PollInterval: time.Minute} }

func (c *checker) bundles(bundles []Bundle, list *yamldoc.Node) {
	named := make(map[string]int, len(bundles))
	for i := range bundles {
		b, at := &bundles[i], list.Lookup(i)
		c.name(&b.Name, "a bundle", at.Lookup("name"))
		c.unique(named, b.Name, i, "bundles", at.Lookup("name"))
		switch b.URL = strings.TrimSpace(b.URL); {
		case (b.URL == "") == (b.Path == ""):
			c.fail(at, "a bundle needs either a url or a path")
		case b.URL != "":
			c.encrypted(c.httpURL(b.URL, at.Lookup("url")), b.AllowInsecure, "allow_insecure", at.Lookup("url"))
		case len(b.Headers) > 0 || b.CAFile != "" || b.AllowInsecure:
			c.warn(at, "headers, ca_file and allow_insecure have no effect on a path")
		}
		c.resolve(&b.Path)
		if len(b.PublicKeys) == 0 {
			c.fail(at.Lookup("public_keys"), "a bundle needs public_keys: the files of the keys that may sign it")
		}
		c.names(b.PublicKeys, at.Lookup("public_keys"))
		for k := range b.PublicKeys {
			c.resolve(&b.PublicKeys[k])
		}
		c.positive(b.PollInterval, at.Lookup("poll_interval"))
		c.caFile(&b.CAFile, at.Lookup("ca_file"))
		b.Headers = c.headers(b.Headers, at.Get("headers"))
	}
}
