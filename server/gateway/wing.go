package gateway

import (
	"net/http"
	"net/netip"

	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// Wing is an optional service on the gateway's listener.
type Wing struct {
	// Protocol names it in records.
	Protocol string
	// Owns reports whether a path is the wing's. No agent is served there.
	Owns func(path string) bool
	// Serve answers through the Visit, or returns a refusal.
	Serve func(*Visit) error
	// Keys are published beside the gateway's own.
	Keys []*jose.PrivateKey
}

// Visit is a request to a wing. Like a call to an agent, it ends in exactly one record.
type Visit struct {
	R      *http.Request
	W      http.ResponseWriter
	Record *telemetry.Record
	// Render writes the body of a refusal, for clients that expect another shape than the gateway's.
	Render refusal.Renderer

	x *exchange
}

func (g *gateway) withWings(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for _, wing := range g.Wings {
			if wing.Owns(r.URL.Path) {
				g.serveWing(wing, w, r)
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

func (g *gateway) serveWing(wing Wing, w http.ResponseWriter, r *http.Request) {
	x := g.newExchange(w, r)
	defer g.Recorder.End(x.record)
	x.path, x.record.Protocol = r.URL.Path, wing.Protocol
	x.visit = &Visit{R: r, W: w, Record: x.record, x: x}
	x.finish(func() error { return wing.Serve(x.visit) })
}

// Admit applies the checks that every request meets first. A wing's links and tokens name
// external_url, so without listen.allowed_hosts it answers only under that name or an address.
func (v *Visit) Admit() error {
	if name := hostname(v.R.Host); len(v.x.Config.Listen.AllowedHosts) == 0 && !v.x.isExternalHost(name) && !isAddress(name) && name != "localhost" {
		return refusal.New(refusal.HostNotAllowed)
	}
	return v.x.admit()
}

// Address is the client's.
func (v *Visit) Address() netip.Addr { return v.x.client.Addr }

// Limit counts the request under key, against the rate a minute that a setting names.
func (v *Visit) Limit(setting string, perMinute int, key string) error {
	taken := v.x.Limits.Named(v.R.Context(), setting, perMinute, key)
	if taken.OK {
		return nil
	}
	return v.x.exceeded(limits.Exceeded{Setting: setting, RetryAfter: taken.RetryAfter})
}

// Body reads the whole body, up to most bytes or listen.max_body_size.
func (v *Visit) Body(most int64) ([]byte, error) {
	return v.x.readBody(min(most, int64(v.x.Config.Listen.MaxBodySize)))
}

// Answer sends a whole answer. The content type may be "".
func (v *Visit) Answer(status int, contentType string, body []byte) {
	if contentType != "" {
		v.W.Header().Set("Content-Type", contentType)
	}
	v.x.allowWrite()
	v.x.answer(status, body)
}
