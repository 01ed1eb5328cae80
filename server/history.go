package server

import (
	"context"
	"time"
)

// historyFlushTimeout is history's own, so that a lost database takes no time from the audit log.
const historyFlushTimeout = 3 * time.Second

// useHistory stores decisions whenever there is a console to find them in. Call it before next serves.
func (s *Server) useHistory(next *snapshot) {
	on := next.Config.MCP.Enabled || next.Config.Identity != nil
	if on && next.Policy != nil {
		s.history.UsePolicy(next.Policy)
	}
	s.history.Use(next.Config.History, on)
}

func (s *Server) closeHistory() {
	ctx, cancel := context.WithTimeout(context.Background(), historyFlushTimeout)
	defer cancel()
	s.history.Close(ctx)
}
