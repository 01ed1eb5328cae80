// Package frontend takes requests off the wire, hands them to the pipeline, and writes what comes back.
//
// Every request to an agent, an extension, the registry or a relay URL ends in exactly one record,
// whatever ends it. A caller that sends or reads too slowly is cut off. The package decides nothing about access.
package frontend

import (
	"net/http"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/replay"
	"github.com/sentinel/sentinel/telemetry"
)

// Snapshot is everything that serves requests under one configuration.
type Snapshot struct {
	pipeline.Snapshot
	Extensions []Extension

	// These are shared by all snapshots.
	Proofs   *replay.Once // of DPoP
	Recorder *telemetry.Recorder
	Manager  *manage.Manager
}

// site is what an open request keeps of its snapshot. Nothing in it is large.
type site struct {
	cfg          *config.Config
	defaultAgent string
	proofs       *replay.Once
	recorder     *telemetry.Recorder
	manager      *manage.Manager
}

// New returns the handler that serves snapshot.
func New(snapshot Snapshot) http.Handler {
	calls := pipeline.New(snapshot.Snapshot)
	return newRouter(calls, snapshot.Extensions, &site{
		cfg: calls.Config, defaultAgent: snapshot.Config.DefaultAgent(),
		proofs: snapshot.Proofs, recorder: snapshot.Recorder, manager: snapshot.Manager,
	})
}
