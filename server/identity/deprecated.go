package identity

import (
	"github.com/sentinel/sentinel/server/gateway"
	"github.com/sentinel/sentinel/server/internal/frontend"
)

// Wing plugs the service into the gateway.
//
// Deprecated: server.Start does that.
func (s *Service) Wing() gateway.Wing { return gateway.WingOf(s.Extension()) }

// AdminOf checks a visit's admin cookie.
//
// Deprecated: as gateway.Visit is.
func (s *Service) AdminOf(visit *gateway.Visit) (*Admin, error) {
	return s.FindAdmin((*frontend.Request)(visit))
}

// StartSignIn sends the browser to a provider for a fresh sign-in, and then to one of the gateway's own paths.
//
// Deprecated: as gateway.Visit is.
func (s *Service) StartSignIn(visit *gateway.Visit, provider, back string) error {
	return s.BeginSignIn((*frontend.Request)(visit), provider, back)
}
