package config

import "github.com/sentinel/sentinel/compiler/yamldoc"

// Approvals says how calls wait for a person.
type Approvals struct{}

func (c *checker) approvals(cfg *Config, at *yamldoc.Node) {}
