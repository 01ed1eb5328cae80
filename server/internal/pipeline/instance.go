package pipeline

// instanceState is what a call keeps of the agent's instance that serves it.
type instanceState struct{}
