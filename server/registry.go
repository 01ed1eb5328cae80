package server

import "context"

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
