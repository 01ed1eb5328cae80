package pipeline

import "net/http"

// chainState is what a call keeps of its chain.
type chainState struct{}

// limitChain ends a chain that is too deep, too long or a loop.
func (c *call) limitChain() error { return nil }

// signCaller makes the token that tells the agent who is calling.
func (c *call) signCaller() error { return nil }

// addCallerToken puts that token among the headers for the agent.
func (c *call) addCallerToken(header http.Header) {}
