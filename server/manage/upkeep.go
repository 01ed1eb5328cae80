package manage

import (
	"context"

	"github.com/sentinel/sentinel/server/refusal"
)

// Reloaded is the outcome of a reload that took effect.
type Reloaded struct {
	Agents        int      `json:"agents"`
	RestartNeeded []string `json:"restart_needed" jsonschema:"Changed keys that keep their running value until a restart"`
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
