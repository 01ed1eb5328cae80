package config

import "github.com/sentinel/sentinel/compiler/yamldoc"

func (c *checker) instances(cfg *Config, root *yamldoc.Node) {}
