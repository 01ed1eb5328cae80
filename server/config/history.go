package config

import (
	"time"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

// History says how long decisions are stored, and in how much room.
type History struct {
	Retention time.Duration `yaml:"retention"`
	MaxSize   DiskSize      `yaml:"max_size"`
}

func (c *checker) history(cfg *Config, at *yamldoc.Node) {
	c.positive(cfg.History.Retention, at.Lookup("retention"))
	if cfg.History.MaxSize < megabyte {
		c.fail(at.Lookup("max_size"), "must be at least 1MB")
	}
}
