package config

import "github.com/sentinel/sentinel/compiler/yamldoc"

func (c *checker) agentCredentials(cfg *Config, root *yamldoc.Node) {}

// AgentCredential is how the gateway gets a token for an agent.
type AgentCredential struct{}

// ClientTLS is the certificate that the gateway presents to an agent.
type ClientTLS struct{}
