// Package refusal is the catalogue of the gateway's own errors, and the one
// place that writes them.
//
// A caller sees a status, a message, a hint and a reason. The internal cause
// travels beside them and is never written to a response.
package refusal

import (
	"errors"
	"fmt"
	"time"
)

// Error is one refusal.
type Error struct {
	Reason Reason
	// Message and Hint replace the catalogue's when they are set.
	Message string
	Hint    string
	// RetryAfter is how long the caller should wait, where waiting helps.
	RetryAfter time.Duration
	// Allow lists the HTTP methods that the path does take.
	Allow string
	// RPCCode is the JSON-RPC code of an InvalidRequest whose fault is not in the params.
	RPCCode int
	// Permission is the one that would cure a Forbidden.
	Permission string
	// ApprovalID names the request for approval that the call belongs to.
	ApprovalID string
	// Cause is for the log alone.
	Cause error
}

// New returns the catalogue's refusal for reason.
func New(reason Reason) *Error { return &Error{Reason: reason} }

// Hinted returns a refusal whose hint says what to change in this very case.
func Hinted(reason Reason, format string, args ...any) *Error {
	return &Error{Reason: reason, Hint: fmt.Sprintf(format, args...)}
}

// Caused returns a refusal whose cause only the operator may see.
func Caused(reason Reason, cause error) *Error { return &Error{Reason: reason, Cause: cause} }

// From returns the refusal that err is. Any other error is an internal one.
func From(err error) *Error {
	if refused, ok := errors.AsType[*Error](err); ok {
		return refused
	}
	return Caused(Internal, err)
}

// OfStorage passes nil and a refusal on, and takes any other error for a failure of the database.
func OfStorage(err error) error {
	if _, refused := errors.AsType[*Error](err); refused || err == nil {
		return err
	}
	return Caused(StorageUnavailable, err)
}

// Status is the HTTP status of the refusal.
func (e *Error) Status() int { return lookup(e.Reason).Status }

// Error returns the reason and the hint, which are safe to show.
func (e *Error) Error() string { return string(e.Reason) + ": " + e.Entry().Hint }

func (e *Error) Unwrap() error { return e.Cause }

// Entry is the catalogue's, with this refusal's own words.
func (e *Error) Entry() Entry {
	entry := lookup(e.Reason)
	if e.Message != "" {
		entry.Message = e.Message
	}
	if e.Hint != "" {
		entry.Hint = e.Hint
	}
	return entry
}
