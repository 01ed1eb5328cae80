package server

import (
	"context"
	"time"

	"github.com/sentinel/sentinel/server/manage"
)

func (s *Server) newManager(version string, recent *manage.Recent) *manage.Manager {
	return &manage.Manager{
		State: func() manage.State {
			current := s.current.Load()
			return manage.State{Config: current.Config, Agents: current.Agents, Policy: current.Policy, Egress: current.egress, Limits: current.Limits}
		},
		Registry: s.registry, ServeRegistry: s.serveRegistry, Listeners: s.listeners, Recorder: s.recorder,
		Version: version, Started: time.Now(), Recent: recent, Reload: s.Reload, Bundles: s.Bundles, FlushNonces: s.nonces.Flush,
	}
}

func (s *Server) listeners() []string {
	urls := []string{s.url}
	if s.management != nil {
		urls = append(urls, s.management.url)
	}
	if s.scrapes != nil {
		urls = append(urls, s.scrapes.url)
	}
	return urls
}

// serveRegistry swaps in a snapshot with the registry's present agents.
func (s *Server) serveRegistry(ctx context.Context) error {
	s.changing.Lock()
	defer s.changing.Unlock()
	current := s.current.Load()
	entries, version := s.registry.Entries()
	if version == current.registryVersion || s.life.Err() != nil {
		return nil
	}
	next, registered := *current, current.egress.Agents(entries)
	var err error
	if next.Agents, err = current.Agents.WithRegistered(ctx, registered, current.Agents); err != nil {
		return err
	}
	next.registryVersion = version
	next.Agents.Start()
	s.publish(&next)
	current.Agents.HandOver(ctx, next.Agents, registered)
	return nil
}
