package a2a

// Facade is the former name of CardRewrite.
//
// Deprecated: use CardRewrite.
type Facade = CardRewrite
