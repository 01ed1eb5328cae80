package server

import (
	"time"

	"github.com/sentinel/sentinel/server/manage"
)

func (s *Server) newManager(version string, recent *manage.Recent) *manage.Manager {
	return &manage.Manager{
		State: func() manage.State {
			current := s.current.Load()
			return manage.State{
				Config: current.Config, Agents: current.Agents, Policy: current.Policy, Egress: current.egress, Limits: current.Limits,
				ReloadFailure: current.reloadFailure, Stopping: s.stopping.Load(),
			}
		},
		Registry: s.registry, ServeRegistry: s.serveRegistry, Listeners: s.listeners, Recorder: s.recorder, Approvals: s.approvals,
		Version: version, Started: time.Now(), Recent: recent, Reload: s.Reload, Bundles: s.Bundles, FlushNonces: s.nonces.Flush,
		Directory: s.readDirectory,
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
