package compiler

// ContentRules is a `content_rules:` list, in file order.
type ContentRules []struct{}

// Detectors is a `detectors:` list.
type Detectors []struct{}
