package ledger

import "github.com/sentinel/sentinel/server/refusal"

// Error is a refusal under one of the protocol's own codes.
type Error struct {
	Refusal *refusal.Error
	Code    string
	// More are further fields of the answer.
	More map[string]any
}

// Refuse returns an Error whose hint is the answer's message.
func Refuse(reason refusal.Reason, code, format string, args ...any) *Error {
	return &Error{Refusal: refusal.Hinted(reason, format, args...), Code: code}
}

// With adds a field to the answer.
func (e *Error) With(name string, value any) *Error {
	e.More = map[string]any{name: value}
	return e
}

func (e *Error) Error() string { return e.Refusal.Error() }

func (e *Error) Unwrap() error { return e.Refusal }

func overLimit(format string, args ...any) error {
	return Refuse(refusal.Forbidden, "limit_exceeded", format, args...)
}
