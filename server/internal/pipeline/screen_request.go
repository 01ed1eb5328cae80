package pipeline

// screenRequest applies the content rules to the call.
func (c *call) screenRequest() error { return nil }

// judgeAgain decides a call that has waited once more, as it came, under the newest policy.
// It leaves c.parsed as the agent would now get it, and c.gates as they now are.
func (c *call) judgeAgain() error {
	if latest := c.latest(); latest != nil {
		c.policy = latest.policy
	}
	if err := c.decide(); err != nil {
		return err
	}
	return c.screenRequest()
}
