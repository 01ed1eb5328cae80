package manage

import (
	"context"
	"fmt"
	"time"

	"github.com/sentinel/sentinel/server/refusal"
)

// Reloaded is the outcome of a reload that took effect.
type Reloaded struct {
	Agents        int      `json:"agents"`
	RestartNeeded []string `json:"restart_needed" jsonschema:"Changed keys that keep their running value until a restart"`
}

// ReloadFailure says why the files are not in force.
type ReloadFailure struct {
	At       time.Time `json:"at"`
	Problems []string  `json:"problems" jsonschema:"Each mistake, after its file and line if it has one"`
}

// maxProblems bounds what is shown of a failed reload. The log has it all.
const maxProblems = 100

// shown returns the failure, which may be nil, fit for a terminal or a prompt.
func (f *ReloadFailure) shown() *ReloadFailure {
	if f == nil {
		return nil
	}
	shown := &ReloadFailure{At: f.At}
	for _, problem := range f.Problems[:min(len(f.Problems), maxProblems)] {
		shown.Problems = append(shown.Problems, cut(problem, longText))
	}
	if more := len(f.Problems) - maxProblems; more > 0 {
		shown.Problems = append(shown.Problems, fmt.Sprintf("and %d more, which the log has", more))
	}
	return shown
}

// ReloadConfig reads the configuration again, as SIGHUP does.
func (m *Manager) ReloadConfig(ctx context.Context, actor Actor) (Reloaded, error) {
	actor.Record.ResourceType = "config"
	restart, err := m.Reload(ctx)
	if err != nil {
		return Reloaded{}, refusal.Hinted(refusal.Conflict, "Nothing has changed: %v", err)
	}
	return Reloaded{len(m.State().Agents.All()), append([]string{}, restart...)}, nil
}

// Flushed is the outcome of FlushReplayCache.
type Flushed struct {
	Nonces int `json:"nonces" jsonschema:"How many were forgotten"`
}

// FlushReplayCache forgets every nonce, so that each can be used once more.
func (m *Manager) FlushReplayCache(ctx context.Context, actor Actor) (Flushed, error) {
	actor.Record.ResourceType = "replay_cache"
	count, err := m.FlushNonces(ctx)
	if err != nil {
		return Flushed{}, refusal.Caused(refusal.StorageUnavailable, err)
	}
	return Flushed{count}, nil
}
