package manage

// Settled is the former name of CardOutcome.
//
// Deprecated: use CardOutcome.
type Settled = CardOutcome
