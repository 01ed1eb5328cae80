package telemetry

import (
	"encoding/json"
	"time"
)

// openCall is the audit line of a call that has not ended. It has no attributes, so that no reader counts the call twice.
type openCall struct {
	Timestamp time.Time `json:"timestamp"`
	Level     string    `json:"level"`
	Msg       string    `json:"msg"`
	TraceID   string    `json:"trace_id"`
	SpanID    string    `json:"span_id"`
	RequestID string    `json:"request_id"`
	Replica   string    `json:"replica"`
	Started   time.Time `json:"started"`

	Agent        string   `json:"agent"`
	Protocol     string   `json:"protocol"`
	Operation    string   `json:"operation"`
	TaskID       string   `json:"task_id,omitempty"`
	Address      string   `json:"client_address"`
	Subject      string   `json:"subject,omitempty"`
	Email        string   `json:"email,omitempty"`
	EndUser      string   `json:"end_user,omitempty"`
	KeyID        string   `json:"key_id,omitempty"`
	CallingAgent string   `json:"calling_agent,omitempty"`
	Chain        []string `json:"chain,omitempty"`
}

// NoteOpen writes an audit line for a call that is still open, whatever the sampling. Rec is a copy of what is known so far.
func (r *Recorder) NoteOpen(rec *Record) {
	text := func(of string) string { return clip(of, maxTextBytes) }
	line, _ := json.Marshal(openCall{ // texts and present times cannot fail
		Timestamp: time.Now().UTC(), Level: "info", Msg: "call_open", TraceID: rec.TraceID.String(), SpanID: rec.SpanID.String(),
		RequestID: rec.RequestID, Replica: r.Replica(), Started: rec.Start.UTC(),
		Agent: text(rec.Agent), Protocol: rec.Protocol, Operation: text(rec.Operation), TaskID: text(rec.TaskID), Address: rec.ClientAddress,
		Subject: text(rec.Subject), Email: text(rec.Email), EndUser: text(rec.EndUser), KeyID: text(rec.KeyID), CallingAgent: text(rec.CallingAgent), Chain: rec.Chain,
	})
	r.audit.write(append(line, '\n'))
}
