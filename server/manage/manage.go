// Package manage holds each thing that an operator can see or do, once.
//
// The /a2a routes, the MCP server, the command line and the console are interfaces to
// it. Every action works on the state that serves traffic. Every change, made or
// refused, leaves a record that names who asked and that sampling never drops.
// Errors are refusals.
package manage

import (
	"context"
	"errors"
	"time"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/access"
	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/policy"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/server/registry"
	"github.com/sentinel/sentinel/telemetry"
)

// State is what serves traffic at one moment.
type State struct {
	Config *config.Config
	Agents *agents.Set
	Policy *policy.Engine // nil until every bundle is active
	Egress *registry.Egress
	Limits *limits.Limits
	// ReloadFailure is nil unless the last reload failed.
	ReloadFailure *ReloadFailure
	// Stopping is set once the gateway has been told to stop.
	Stopping bool
}

// Manager acts on a running gateway, which fills in its fields.
type Manager struct {
	State    func() State
	Registry *registry.Registry
	// ServeRegistry returns once State holds the Registry's agents.
	ServeRegistry func(context.Context) error
	// Listeners returns the gateway's own URLs, the callers' first.
	Listeners func() []string
	Recorder  *telemetry.Recorder
	Approvals *approval.Service

	Version     string
	Started     time.Time
	Recent      *Recent
	Reload      func(context.Context) (restart []string, err error)
	Bundles     func() []bundles.Status
	FlushNonces func(context.Context) (int, error)
	// Directory reads the users of the identity service.
	Directory func(context.Context, *config.Config) (*access.Directory, error)
	Controls  Controls

	reviews reviews
	linted  linted
}

// Actor is who asks for an action.
type Actor struct {
	// Caller is judged by the policy, as the sender of Request. It is nil for the operator, who is not.
	Caller  *auth.Caller
	Request policy.Request
	// Record is filled in by the action, and ended by whoever began it.
	Record *telemetry.Record
}

// Operator is the actor who reads on the management listener. Reading there leaves no record.
func Operator() Actor { return Actor{Record: &telemetry.Record{}} }

// Audited runs a change as the operator called who, and records how it went under operation.
func (m *Manager) Audited(who, operation string, change func(Actor) error) error {
	record := m.Recorder.BeginEvent(operation)
	defer m.Recorder.End(record)
	record.Protocol, record.AuthScheme, record.Subject, record.Change = Protocol, string(auth.SchemeBearer), who, true
	err := change(Actor{Record: record})
	if err == nil {
		return nil
	}
	refused := refusal.From(err)
	record.Blocked, record.BlockReason, record.Reason, record.Cause = true, string(refused.Reason), refused.Error(), refused.Cause
	return recordedError{err, record.RequestID}
}

// recordedError is an error that has a record.
type recordedError struct {
	error
	requestID string
}

func (e recordedError) Unwrap() error { return e.error }

// RecordID is the request id of the record that Audited has left of err, or "".
func RecordID(err error) string {
	recorded, _ := errors.AsType[recordedError](err)
	return recorded.requestID
}
