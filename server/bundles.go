package server

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sentinel/sentinel/bundles"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/policy"
)

const (
	// briefPull is how long a start waits for bundles before it goes on with the kept copies.
	briefPull = 3 * time.Second
	// longPull is for a reload or a tool, which fails without the bundle.
	longPull = 30 * time.Second
)

// feeds are a configuration's bundles, in its order.
type feeds []*bundles.Feed

func newFeeds(cfg *config.Config, previous feeds, log *slog.Logger) (feeds, error) {
	all := make(feeds, len(cfg.Bundles))
	for i, bundle := range cfg.Bundles {
		var err error
		if all[i], err = bundles.NewFeed(bundle, cfg.Storage.Dir, previous.named(bundle.Name), log); err != nil {
			return nil, fmt.Errorf("bundle %q: %w", bundle.Name, err)
		}
	}
	return all, nil
}

func (all feeds) named(name string) *bundles.Feed {
	for _, feed := range all {
		if strings.EqualFold(feed.Name(), name) {
			return feed
		}
	}
	return nil
}

// pullInactive pulls the feeds that have nothing in force, side by side, and returns an error or nil for each feed.
func (all feeds) pullInactive(ctx context.Context, timeout time.Duration) []error {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	failures := make([]error, len(all))
	var pulls sync.WaitGroup
	for i, feed := range all {
		if feed.Active() {
			continue
		}
		pulls.Go(func() {
			if err := feed.Pull(ctx); err != nil {
				failures[i] = fmt.Errorf("bundle %q: %w", feed.Name(), err)
			}
		})
	}
	pulls.Wait()
	return failures
}

func (all feeds) candidates() (newest, lastGood []*bundles.Bundle) {
	newest, lastGood = make([]*bundles.Bundle, len(all)), make([]*bundles.Bundle, len(all))
	for i, feed := range all {
		newest[i], lastGood[i] = feed.Candidates()
	}
	return newest, lastGood
}

// addTo returns source with a bundle of each feed.
func (all feeds) addTo(source policy.Source, chosen []*bundles.Bundle) policy.Source {
	source.Folders = slices.Clip(source.Folders)
	for i, bundle := range chosen {
		source.Folders = append(source.Folders, policy.Folder{Name: all[i].Name(), Revision: bundle.Revision, Files: bundle.Files})
	}
	return source
}

// Bundles tells how each configured bundle is doing, in the configuration's order.
func (s *Server) Bundles() []bundles.Status {
	all := s.current.Load().rules.feeds
	statuses := make([]bundles.Status, len(all))
	for i, feed := range all {
		statuses[i] = feed.Status()
	}
	return statuses
}

// pollBundles follows all until stop is called.
func (s *Server) pollBundles(all feeds) (stop func()) {
	ctx, stop := context.WithCancel(s.life)
	for _, feed := range all {
		s.background.Go(func() { feed.Poll(ctx, func() { s.takeBundles(ctx) }) })
	}
	return stop
}

// takeBundles changes the policy of the current snapshot, and nothing else in it.
func (s *Server) takeBundles(ctx context.Context) {
	s.changing.Lock()
	defer s.changing.Unlock()
	if ctx.Err() != nil { // a reload has replaced these feeds
		return
	}
	next := *s.current.Load()
	next.rules, _ = next.rules.updated(ctx) // each feed has been told of its own fault
	if next.rules.engine != next.Policy {
		s.publish(&next)
	}
}
