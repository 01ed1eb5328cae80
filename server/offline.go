package server

import (
	"context"
	"errors"
	"log/slog"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/telemetry"
)

// ChangeStore runs a change on cfg's database, whether or not a gateway is serving from it,
// and records it where a gateway would, as the work of who.
func ChangeStore(ctx context.Context, cfg *config.Config, opts Options, who, operation string, change func(*store.DB, *telemetry.Record) error) error {
	db, err := store.Open(ctx, cfg.Storage)
	if err != nil {
		return err
	}
	recorder, err := telemetry.NewRecorder(ctx, recorderOptions(cfg, opts, telemetry.NewLogger(opts.Stderr, slog.LevelWarn)))
	if err != nil {
		return errors.Join(err, db.Close())
	}
	err = (&manage.Manager{Recorder: recorder}).Audited(who, operation, func(actor manage.Actor) error { return change(db, actor.Record) })
	return errors.Join(err, recorder.Close(ctx), db.Close())
}
