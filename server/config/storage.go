package config

import "github.com/sentinel/sentinel/compiler/yamldoc"

// Storage is where state is kept.
type Storage struct {
	Dir string `yaml:"dir"`
}

func (c *checker) storage(storage *Storage, at *yamldoc.Node) {
	if storage.Dir == "" {
		c.fail(at.Lookup("dir"), "must not be empty")
	}
	c.resolve(&storage.Dir)
}
