package server

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/apikeys"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/internal/opencalls"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/internal/quota"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/telemetry"
)

const (
	// watchInterval is how often the open calls are looked through, in memory.
	watchInterval = 200 * time.Millisecond
	// quotaReadTimeout keeps a slow database from holding the other metrics up.
	quotaReadTimeout = 2 * time.Second
)

// controls are the blocks, keys and quotas, and the loops that keep them in force. Those run on
// while the server drains, since a call that is open then can still be cut off.
type controls struct {
	blocks *blocks.Store
	keys   *apikeys.Store
	quotas *quota.Store
	calls  *opencalls.Lister

	stop  context.CancelFunc
	loops sync.WaitGroup
}

func (s *Server) startControls(ctx context.Context, cfg *config.Config) (err error) {
	c := &s.controls
	if c.blocks, err = blocks.Open(ctx, s.db); err != nil {
		return fmt.Errorf("read the blocks: %w", err)
	}
	if c.keys, err = apikeys.Open(ctx, s.db); err != nil {
		return fmt.Errorf("read the API keys: %w", err)
	}
	c.quotas, c.calls = quota.New(s.db, s.log), opencalls.New(s.db, &s.inflight.Calls, s.recorder.Replica())
	s.relay.UseGate(s.latest.GateHook)
	s.manager.Controls = manage.Controls{
		Blocks: c.blocks, Keys: c.keys, Quotas: c.quotas, Calls: c.calls, EndCutOff: s.latest.EndCutOff, DropBlocked: s.relay.DropBlocked,
	}

	ctx, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	every := func(interval time.Duration, failure string, work func(context.Context) error) {
		c.loops.Go(func() {
			repeat(ctx, interval, work, func(err error) {
				if err != nil {
					s.log.Warn(failure, "error", err)
				}
			})
		})
	}
	every(watchInterval, "", func(ctx context.Context) error { s.latest.EndCutOff(ctx); return nil })
	// This one is apart, since it waits for an audit output that is slow.
	every(watchInterval, "", func(context.Context) error { pipeline.NoteLongCalls(&s.inflight.Calls, s.recorder); return nil })
	every(time.Second, "key_use_not_saved", func(ctx context.Context) error { return c.keys.SaveUses(ctx, false) })
	every(time.Hour, "old_quota_counts_not_removed", c.quotas.Sweep)
	if cfg.Storage.URL != "" {
		every(replicaPoll, "blocks_and_keys_unreadable", func(ctx context.Context) error { return errors.Join(c.blocks.Refresh(ctx), c.keys.Refresh(ctx)) })
		every(replicaPoll, "open_calls_not_shared", c.calls.Share)
	}
	return nil
}

// close stores what the loops have not yet. What it cannot store is only out of date, and soon replaced.
func (c *controls) close() {
	if c.stop == nil {
		return
	}
	c.stop()
	c.loops.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_, _ = c.keys.SaveUses(ctx, true), c.calls.Withdraw(ctx)
}

// quotaStates leaves out the quotas that it cannot read.
func (s *Server) quotaStates(cfg *config.Config) (states []telemetry.QuotaState) {
	ctx, cancel := context.WithTimeout(context.Background(), quotaReadTimeout)
	defer cancel()
	for i := range cfg.Security.Quotas {
		if use, err := s.controls.quotas.Use(ctx, &cfg.Security.Quotas[i], 1, "", time.Now()); err == nil {
			states = append(states, telemetry.QuotaState{Name: use.Name, Used: use.Highest(), Limit: use.Limit})
		}
	}
	return states
}

// repeat runs work at an interval until ctx ends. It reports the first of failures in a row, and nil when they end.
func repeat(ctx context.Context, interval time.Duration, work func(context.Context) error, report func(error)) {
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for failing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		err := work(ctx)
		if failing != (err != nil) && ctx.Err() == nil {
			report(err)
		}
		failing = err != nil
	}
}
