package manage

// controls are what the operator changes while the gateway runs.
type controls struct{}
