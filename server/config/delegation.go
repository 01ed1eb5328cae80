package config

import "github.com/sentinel/sentinel/compiler/yamldoc"

func (c *checker) delegation(cfg *Config, root *yamldoc.Node) {}

// CallerToken says how an agent is told who is calling.
type CallerToken struct {
	Header string `yaml:"header"` // under its canonical name
}

// Delegation bounds the calls that agents make for their callers.
type Delegation struct{}
