package server

import (
	"context"

	"github.com/sentinel/sentinel/server/config"
)

// controls are the blocks, keys and quotas, which the operator changes while the gateway runs.
type controls struct{}

func (s *Server) startControls(context.Context, *config.Config) error { return nil }

func (c *controls) close(context.Context) {}
