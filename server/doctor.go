package server

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/internal/doctor"
	"github.com/sentinel/sentinel/server/policy"
)

// Diagnose tries all that a configuration names, and changes nothing. A token that is not "" is explained,
// for calls from an address. The report prints as text, and marshals as JSON.
func Diagnose(ctx context.Context, load func() (*config.Config, error), token string, from netip.Addr) (report fmt.Stringer, ok bool) {
	cfg, err := load()
	if err != nil {
		return doctor.NotLoaded(err), false
	}
	silent := slog.New(slog.DiscardHandler)
	found := doctor.Examine(ctx, doctor.Input{
		Config: cfg, Token: token, From: from, Telemetry: recorderOptions(cfg, Options{}, silent),
		LoadPolicy: func(ctx context.Context) doctor.Policy { return pullPolicy(ctx, cfg, silent) },
	})
	return found, found.OK
}

// pullPolicy is LoadPolicy, and also tells of each bundle.
func pullPolicy(ctx context.Context, cfg *config.Config, log *slog.Logger) (found doctor.Policy) {
	local, err := localPolicy(cfg)
	if err != nil {
		return doctor.Policy{Err: err}
	}
	all, err := newFeeds(cfg, nil, log)
	if err != nil {
		return doctor.Policy{BundlesErr: err}
	}
	failures, complete := all.pullInactive(ctx, longPull), true
	newest, _ := all.candidates()
	for i, bundle := range newest {
		found.Bundles, complete = append(found.Bundles, doctor.Bundle{Newest: bundle, Err: failures[i]}), complete && bundle != nil
	}
	if complete {
		found.Engine, found.Err = policy.New(ctx, all.addTo(local, newest))
	} else {
		local.Partial = true
		_, found.Err = policy.New(ctx, local)
	}
	return found
}
