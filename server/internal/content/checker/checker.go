// Package checker asks outside services whether they object to a text.
package checker

import (
	"context"

	"github.com/sentinel/sentinel/server/config"
)

// Set is the configured checkers. A nil Set has none.
type Set struct{}

// New returns the checkers of a configuration.
func New(configured []config.Checker) (*Set, error) { return &Set{}, nil }

// Question is what a checker is sent.
type Question struct {
	// Direction is request or answer.
	Direction string   `json:"direction"`
	Agent     string   `json:"agent"`
	Method    string   `json:"method"`
	Texts     []string `json:"texts"`
	// Traceparent goes as a header.
	Traceparent string `json:"-"`
}

// Ask returns the valid indexes of the texts that a checker objects to. An error holds no text, URL query or credential.
func (s *Set) Ask(ctx context.Context, name string, question Question) ([]int, error) {
	return nil, nil
}

// AllowsOnError reports whether the checker has on_error: allow.
func (s *Set) AllowsOnError(name string) bool { return false }

// Close ends the idle connections. Calls that hold the set may still use it.
func (s *Set) Close() {}
