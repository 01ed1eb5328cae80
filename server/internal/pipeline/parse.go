package pipeline

import (
	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/refusal"
)

func (c *call) asksForCard() bool { return a2a.BindingOf(c.Request.Path) == a2a.AgentCard }

func (c *call) readBody() (err error) {
	c.beforeBody = c.Memory.Bytes()
	if !c.asksForCard() { // a card fetch needs no credential, and no body
		c.body, err = c.Frontend.ReadBody()
	}
	return err
}

// Parse reads a request to agent, which may be nil. With an error it returns as much as it has understood.
func Parse(request a2a.Request, agent *agents.Agent) (*a2a.Call, error) {
	if agent != nil {
		request.ExtraMethods = agent.Config.ExtraMethods
	}
	return a2a.Parse(request)
}

func (c *call) parse() (err error) {
	if err := c.Borrow(parseCost(c.body)); err != nil {
		return err
	}
	request := c.Request
	request.Body, c.body = c.body, nil
	c.parsed, err = Parse(request, c.Agent)
	c.Memory.ShrinkTo(c.beforeBody + c.parsed.Size())
	c.Record.Operation = string(c.parsed.Operation)
	c.noteCallIDs()
	if c.Agent == nil {
		return refusal.Hinted(refusal.NotFound, "No agent lives at this path. Use /agents/{name}/ with a name from the gateway's agents list")
	}
	if err != nil {
		return err
	}
	if c.Agent.Config.IgnoreMetadataIDs {
		c.parsed.IgnoreMetadataIDs()
	}
	c.passOnAPIKeys()
	return nil
}
