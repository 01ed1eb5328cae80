package approval

import (
	"github.com/sentinel/sentinel/server/gateway"
	"github.com/sentinel/sentinel/server/internal/frontend"
)

// Serve answers with a page, or returns a refusal that is written as one.
//
// Deprecated: as gateway.Visit is.
func (p *Pages) Serve(from *gateway.Visit) error { return p.serve((*frontend.Request)(from)) }
