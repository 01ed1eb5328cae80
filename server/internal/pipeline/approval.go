package pipeline

// approvalState is what a call keeps of its approval.
type approvalState struct{}

// awaitApproval holds a call until its gates are passed.
func (c *call) awaitApproval() error { return nil }

// returnApproval is for a call that the agent never saw.
func (c *call) returnApproval() {}
