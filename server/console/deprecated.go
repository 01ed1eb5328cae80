package console

import (
	"github.com/sentinel/sentinel/server/agentauth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/gateway"
	"github.com/sentinel/sentinel/server/identity"
)

// Wing serves the console to identity's admins. It must come before identity's own wing.
//
// Deprecated: server.Start plugs it in.
func (c *Console) Wing(cfg *config.Config, people *identity.Service, agentAuth *agentauth.Service) gateway.Wing {
	return gateway.WingOf(c.Extension(cfg, people, agentAuth))
}
