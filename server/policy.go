package server

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

// LoadPolicy returns the whole policy of a configuration: its rules, its policy_dir and its
// bundles, verified. The kept copy stands in for a bundle that cannot be fetched; without one
// the error is bundles.ErrUnavailable. It writes nothing.
func LoadPolicy(ctx context.Context, cfg *config.Config) (policy.Source, error) {
	local, err := localPolicy(cfg)
	if err != nil {
		return policy.Source{}, err
	}
	all, err := newFeeds(cfg, nil, slog.New(slog.DiscardHandler))
	if err != nil {
		return policy.Source{}, err
	}
	failures := all.pullInactive(ctx, longPull)
	newest, _ := all.candidates()
	for i, err := range failures {
		if err != nil && (newest[i] == nil || !errors.Is(err, bundles.ErrUnavailable)) {
			return policy.Source{}, err
		}
	}
	return all.addTo(local, newest), nil
}

// localPolicy reads all of a configuration's policy but its bundles.
func localPolicy(cfg *config.Config) (policy.Source, error) {
	source := policy.SourceOf(cfg)
	if cfg.Security.PolicyDir == "" {
		return source, nil
	}
	folder, err := policy.ReadFolder(cfg.Security.PolicyDir)
	if err != nil {
		return source, fmt.Errorf("security.policy_dir: %w", err)
	}
	source.Folders = []policy.Folder{folder}
	return source, nil
}

// policySet is a policy and what it is made of. A bundle changes it without a file being read again.
type policySet struct {
	local  policy.Source
	feeds  feeds
	chosen []*bundles.Bundle // one for each feed
	engine *policy.Engine    // nil while some feed has no bundle that compiles
	// earlier is the engine to keep if the policy is unchanged. It is set only while the set is built.
	earlier *policy.Engine
}

// newPolicySet compiles local with the bundles of cfg. Once previous has been complete, its successor must be.
func newPolicySet(ctx context.Context, cfg *config.Config, local policy.Source, previous policySet, log *slog.Logger) (policySet, error) {
	all, err := newFeeds(cfg, previous.feeds, log)
	if err != nil {
		return policySet{}, err
	}
	serving, timeout := previous.engine != nil, briefPull
	if serving {
		timeout = longPull
	}
	failures := all.pullInactive(ctx, timeout)
	set, err := policySet{local: local, feeds: all, earlier: previous.engine}.updated(ctx)
	set.earlier = nil
	switch {
	case set.engine != nil:
		// An engine that was kept has its own copy of the sources, and one is enough.
		kept := set.engine.Source()
		set.local.Rules, set.local.Folders = kept.Rules, slices.Clone(kept.Folders[:len(local.Folders)])
		return set, nil
	case serving || len(all) == 0:
		return set, errors.Join(append(failures, err)...)
	}
	// A bundle can be waited for, but a fault in the operator's own files is not hidden behind it.
	local.Partial = true
	_, err = policy.New(ctx, local)
	return set, err
}

// updated returns the set with each feed's newest bundle that compiles. The error is why the
// newest do not compile together.
func (r policySet) updated(ctx context.Context) (policySet, error) {
	newest, lastGood := r.feeds.candidates()
	if slices.Contains(newest, nil) {
		return r, nil
	}
	together := r.choose(ctx, newest)
	if together == nil || ctx.Err() != nil {
		return r, together
	}
	if r.engine == nil && (slices.Equal(lastGood, newest) || r.choose(ctx, lastGood) != nil) {
		for i, feed := range r.feeds {
			feed.Refuse(newest[i], together)
		}
		return r, together
	}
	// One broken bundle must not hold back the others.
	for i, feed := range r.feeds {
		trial, err := slices.Clone(r.chosen), together
		if trial[i] = newest[i]; !slices.Equal(trial, newest) {
			err = r.choose(ctx, trial)
		}
		if err != nil {
			feed.Refuse(newest[i], err)
		}
	}
	return r, together
}

// choose takes these bundles if they compile.
func (r *policySet) choose(ctx context.Context, chosen []*bundles.Bundle) error {
	if r.engine != nil && slices.Equal(chosen, r.chosen) {
		return nil
	}
	engine, err := r.earlier.Renew(ctx, r.feeds.addTo(r.local, chosen))
	if err == nil {
		r.chosen, r.engine = chosen, engine
	}
	return err
}
