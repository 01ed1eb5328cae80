package agentauth

import (
	"github.com/sentinel/sentinel/server/gateway"
)

// Wings plug the protocol and its pages into the gateway.
//
// Deprecated: server.Start does that.
func (s *Service) Wings() (wings []gateway.Wing) {
	for _, extension := range s.Extensions() {
		wings = append(wings, gateway.WingOf(extension))
	}
	return wings
}
