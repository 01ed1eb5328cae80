package config

import "github.com/sentinel/sentinel/compiler/yamldoc"

// Checker is an outside service that judges text.
type Checker struct {
	Name string `yaml:"name"`
}

func (c *checker) checkers(cfg *Config, at *yamldoc.Node) {}
