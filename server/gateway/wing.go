package gateway

import (
	"net/http"
	"net/netip"
	"strings"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// maxStrangersBody is ample for signing in and for registering, which is all that a stranger can do at a wing.
const maxStrangersBody = 256 << 10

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
	// Unapproved is set by the wing for a caller who has a name, but whom nobody has vouched for.
	Unapproved bool

	x *exchange
}

func (g *gateway) serveWing(wing Wing, w http.ResponseWriter, r *http.Request) {
	x := g.newExchange(w, r)
	defer x.Recorder.End(x.record)
	x.path, x.record.Protocol = r.URL.Path, wing.Protocol
	x.visit = &Visit{R: r, W: w, Record: x.record, x: x}
	x.finish(func() error { return wing.Serve(x.visit) })
	_ = x.visit.countStranger() // it has been answered
}

// Admit applies the checks that every request meets first. A wing's links and tokens name
// external_url, so without listen.allowed_hosts it answers only under that name or an address.
func (v *Visit) Admit() error {
	if name := hostname(v.R.Host); len(v.x.Config.Listen.AllowedHosts) == 0 && !v.x.isExternalHost(name) && !isAddress(name) && name != "localhost" {
		return refusal.New(refusal.HostNotAllowed)
	}
	x, header := v.x, v.R.Header
	if err := x.admit(); err != nil {
		return err
	}
	stranger := header["Authorization"] == nil && header["X-Service-Key"] == nil && header["Cookie"] == nil
	if err := x.limitGlobal(stranger); err != nil {
		return err
	}
	return x.takePlace(inflight.Holder{Caller: x.holder.Caller, Stranger: stranger})
}

// isKnown reports whether the wing has found a caller whom someone has vouched for.
func (v *Visit) isKnown() bool {
	return v.Record.Subject != "" && !strings.HasPrefix(v.Record.Subject, auth.UnverifiedPrefix) && !v.Unapproved
}

// countStranger is for a request that was admitted on the strength of a credential which only the wing can judge.
func (v *Visit) countStranger() error {
	if v.isKnown() {
		return nil
	}
	return v.x.countAsStranger()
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
	x, holder := v.x, inflight.Holder{Caller: limits.AddressKey(v.Address()), Stranger: true}
	if v.isKnown() {
		holder = inflight.Holder{Caller: v.Record.Protocol + " " + v.Record.Subject}
	} else {
		most = min(most, maxStrangersBody)
	}
	if err := v.countStranger(); err != nil {
		return nil, err
	}
	if err := x.takePlace(holder); err != nil {
		return nil, err
	}
	body, err := x.readBody(min(most, int64(x.Config.Listen.MaxBodySize)))
	if err != nil {
		return nil, err
	}
	return body, x.reserve(decodeCost(body))
}

// Answer sends a whole answer. The content type may be "".
func (v *Visit) Answer(status int, contentType string, body []byte) {
	if contentType != "" {
		v.W.Header().Set("Content-Type", contentType)
	}
	v.x.allowWrite()
	v.x.answer(status, body)
}
