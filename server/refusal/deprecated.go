package refusal

// Audience is the former name of Format.
//
// Deprecated: use Format.
type Audience = Format
