// Package protocol is the one model of what A2A carries, with a codec for each dialect. It does no I/O.
//
// A call that a2a.Parse has accepted decodes to the same Request in every dialect. The decoder knows every dialect's
// names, since an agent may be as lenient, and refuses a field that two of them would read differently. Free-form values
// and unknown fields are kept as they were written. What a dialect has no place for is an error, and is never dropped.
package protocol

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/sentinel/sentinel/server/a2a"
)

// JSON is a free-form value as it was written, or nil if it is absent. It shares memory with the document that it came from.
type JSON = jsontext.Value

// Member is a field that no dialect defines.
type Member struct {
	Name  string
	Value JSON
}

// Request is the parameters of a call. Only those of its operation are set.
type Request struct {
	Operation a2a.Operation
	Tenant    string
	// TaskID is the task that a get, a cancel, a subscription or a push config is about. A send has it in its Message.
	TaskID string

	Message       *Message
	Configuration *Configuration
	// Push is the config to create, and PushID the one to get or delete.
	Push   *PushConfig
	PushID string

	HistoryLength *int
	Filter        TaskFilter
	PageSize      *int
	PageToken     string

	Metadata JSON
	Unknown  []Member

	// uncarried names a field that the model has no place for, so that it is not lost in a translation.
	uncarried string
}

// Configuration is how a send wants to be answered.
type Configuration struct {
	AcceptedOutputModes []string
	HistoryLength       *int
	// ReturnImmediately is nil if the caller has not said, which means waiting.
	ReturnImmediately *bool
	// Misnamed is set if only the other version's field says so, which an agent of this version may not read.
	Misnamed bool
	Push     *PushConfig
	Unknown  []Member
}

// TaskFilter narrows a list of tasks.
type TaskFilter struct {
	ContextID        string
	State            State
	UpdatedAfter     string // RFC 3339
	IncludeArtifacts *bool
}

// Role is who speaks: RoleUser, RoleAgent, or "" if the message does not say.
type Role string

// The roles.
const (
	RoleUser  Role = "user"
	RoleAgent Role = "agent"
)

// Message is one turn of a conversation.
type Message struct {
	ID, ContextID, TaskID string
	Role                  Role
	Parts                 []Part
	Metadata              JSON
	Extensions            []string
	ReferenceTaskIDs      []string
	Unknown               []Member
}

// PartKind says which field of a Part holds its content.
type PartKind string

// The kinds. A file is sent inline, and a URL points to one.
const (
	TextPart PartKind = "text"
	DataPart PartKind = "data"
	FilePart PartKind = "file"
	URLPart  PartKind = "url"
)

// Part is one piece of a message or an artifact.
type Part struct {
	Kind  PartKind
	Text  string
	Data  JSON
	Bytes []byte
	URL   string

	MediaType, Filename string
	Metadata            JSON
	Unknown             []Member
}

// State is a task's state as 0.3 JSON-RPC spells it, such as input-required. It is "" for an unknown one.
type State string

// Status is a task's state at one time.
type Status struct {
	State     State
	Message   *Message
	Timestamp string // RFC 3339 in UTC, or ""
	Unknown   []Member
}

// Task is a unit of an agent's work.
type Task struct {
	ID, ContextID string
	Status        Status
	Artifacts     []Artifact
	History       []Message
	Metadata      JSON
	Unknown       []Member
}

// Artifact is an output of a task.
type Artifact struct {
	ID, Name, Description string
	Parts                 []Part
	Metadata              JSON
	Extensions            []string
	Unknown               []Member
}

// StatusUpdate tells of a task's new status.
type StatusUpdate struct {
	TaskID, ContextID string
	Status            Status
	// Final marks the last event of a stream. Only 0.3 says so; for 1.0 it follows from the state.
	Final    bool
	Metadata JSON
	Unknown  []Member
}

// ArtifactUpdate delivers an artifact, or a chunk of one.
type ArtifactUpdate struct {
	TaskID, ContextID string
	Artifact          Artifact
	Append, LastChunk bool
	Metadata          JSON
	Unknown           []Member
}

// Event is the answer to a send, one event of a stream, or a notification. Exactly one field is set.
type Event struct {
	Task           *Task
	Message        *Message
	StatusUpdate   *StatusUpdate
	ArtifactUpdate *ArtifactUpdate
}

// PushConfig is a webhook of a task. Token and Credentials are secrets.
type PushConfig struct {
	ID, TaskID, URL, Token string
	Schemes                []string
	Credentials            string
	Unknown                []Member
}

// Answer is what an agent says to a call: an Error, or the field that the call's operation is answered with.
type Answer struct {
	Error *Error

	Event  *Event // a get and a cancel have its Task
	Tasks  []Task
	Pushes []PushConfig // a create and a get have one
	Card   JSON

	NextPageToken       string
	PageSize, TotalSize int
}
