// Package checker asks outside services whether they object to a text.
//
// Only a whole answer that keeps to the contract is a verdict, and anything else is an error. Each call is bounded in time
// and in what it reads. No error holds a text, a credential, or anything that the service sent.
package checker

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
)

// An answer may have maxAnswer bytes, and room for the index of each text.
const (
	maxAnswer     = 64 << 10
	bytesPerIndex = 16
)

// Set is the configured checkers. A nil Set has none.
type Set struct{ byName map[string]*service }

type service struct {
	config.Checker
	client *http.Client
}

// New returns the checkers of a configuration.
func New(configured []config.Checker) (*Set, error) {
	s := &Set{byName: map[string]*service{}}
	for _, c := range configured {
		roots, err := config.RootCAs(c.CAFile)
		if err != nil {
			return nil, fmt.Errorf("checker %s: %w", c.Name, err)
		}
		s.byName[c.Name] = &service{c, egress.Trusted(roots)}
	}
	return s, nil
}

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

// Ask returns the valid indexes of the texts that a checker objects to, in order and once each.
// An error holds no text, URL query or credential.
func (s *Set) Ask(ctx context.Context, name string, question Question) ([]int, error) {
	if s == nil || s.byName[name] == nil {
		return nil, fmt.Errorf("checker %s is not in security.checkers", name)
	}
	if len(question.Texts) == 0 {
		return nil, nil
	}
	found, err := s.byName[name].ask(ctx, question)
	if err != nil {
		return nil, fmt.Errorf("checker %s: %w", name, err)
	}
	return found, nil
}

func (s *service) ask(ctx context.Context, question Question) ([]int, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, s.Timeout, fmt.Errorf("no answer within its timeout of %s", s.Timeout))
	defer cancel()
	body, err := json.Marshal(question, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return nil, errors.New("the question cannot be written as JSON")
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, s.URL, bytes.NewReader(body))
	if err != nil {
		return nil, errors.New("its url is not valid")
	}
	for name, value := range s.Headers {
		req.Header.Set(name, string(value))
	}
	req.Header.Set("Content-Type", "application/json")
	if question.Traceparent != "" {
		req.Header.Set("Traceparent", question.Traceparent)
	}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, safeCause(ctx, err)
	}
	defer resp.Body.Close()
	answer, err := egress.ReadAll(resp.Body, int64(maxAnswer+bytesPerIndex*len(question.Texts)))
	if resp.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("it answered with status %d, and only 200 is a verdict", resp.StatusCode)
	}
	if err != nil {
		return nil, safeCause(ctx, err)
	}
	return verdict(answer, len(question.Texts))
}

// safeCause keeps the causes that are known to quote neither the URL nor what the service sent, which may echo a text.
func safeCause(ctx context.Context, err error) error {
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	if errors.Is(err, egress.ErrTooLarge) {
		return errors.New("its answer is too large")
	}
	if cause, ok := errors.AsType[*net.OpError](err); ok {
		return cause
	}
	if cause, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return fmt.Errorf("%w; ca_file names the authorities to trust", cause)
	}
	return errors.New("the connection ended without a whole HTTP answer; check the url's scheme and port")
}

func verdict(answer []byte, texts int) ([]int, error) {
	var parsed struct {
		Found []*int `json:"found"` // a null among ints would be read as 0
	}
	if json.Unmarshal(answer, &parsed) != nil || parsed.Found == nil {
		return nil, errors.New(`its answer is not JSON like {"found": [0]}, or {"found": []} for no objection`)
	}
	var found []int
	for _, index := range parsed.Found {
		if index == nil || *index < 0 || *index >= texts {
			return nil, fmt.Errorf("its answer has an index that is not from 0 to %d", texts-1)
		}
		found = append(found, *index)
	}
	slices.Sort(found)
	return slices.Compact(found), nil
}

// AllowsOnError reports whether the checker has on_error: allow.
func (s *Set) AllowsOnError(name string) bool {
	return s != nil && s.byName[name] != nil && s.byName[name].OnError == config.Allow
}

// Close ends the idle connections. Calls that hold the set may still use it.
func (s *Set) Close() {
	if s == nil {
		return
	}
	for _, service := range s.byName {
		service.client.CloseIdleConnections()
	}
}
