package frontend

import (
	"cmp"
	"net/http"
	"net/netip"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/agents"
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/blocks"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/possession"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

// maxStrangersBody is ample for signing in and for registering, which is all that a stranger can do at an extension.
const maxStrangersBody = 256 << 10

// Extension is an optional service on the gateway's listener.
type Extension struct {
	// Protocol names it in records.
	Protocol string
	// Owns reports whether a path is the extension's. No agent is served there.
	Owns func(path string) bool
	// Serve answers through the Request, or returns a refusal.
	Serve func(*Request) error
	// Keys are published beside the gateway's own.
	Keys []*jose.PrivateKey
}

// Request is a request to an extension. Like a call to an agent, it ends in exactly one record.
// Its exported fields are those of the released gateway.Visit, and must stay.
type Request struct {
	R      *http.Request
	W      http.ResponseWriter
	Record *telemetry.Record
	// Render writes the body of a refusal, for clients that expect another shape than the gateway's.
	Render refusal.Renderer
	// Unapproved is set by the extension for a caller who has a name, but whom nobody has vouched for.
	Unapproved bool

	x *exchange
}

func (rt *router) serveExtension(extension Extension, w http.ResponseWriter, r *http.Request) {
	x := rt.begin(w, r)
	defer x.end()
	x.Record.Protocol, x.forExtension = extension.Protocol, true
	req := &Request{R: r, W: w, Record: x.Record, x: x}
	if err := pipeline.Recover(func() error { return extension.Serve(req) }); err != nil {
		x.refuse(refusal.From(err), req.Render)
	}
	x.Record.Unapproved = req.Unapproved
	x.Release()
	_ = req.countStranger() // it has been answered
}

// Admit applies the checks that every request meets first. An extension's links and tokens name
// external_url, so without listen.allowed_hosts it answers only under that name or an address.
func (r *Request) Admit() error {
	x, header := r.x, r.R.Header
	if name := hostname(r.R.Host); len(x.cfg.Listen.AllowedHosts) == 0 && !x.isExternalHost(name) && !isAddress(name) && name != "localhost" {
		return refusal.New(refusal.HostNotAllowed)
	}
	if err := x.checkHost(x.r, x.Client); err != nil {
		return err
	}
	if err := x.LimitAddress(); err != nil {
		return err
	}
	stranger := header["Authorization"] == nil && header["X-Service-Key"] == nil && header["Cookie"] == nil
	if err := x.LimitGlobal(stranger); err != nil {
		return err
	}
	return x.TakePlaceAs(inflight.Holder{Caller: limits.AddressKey(r.Address()), Stranger: stranger})
}

// AdmitVerified is Admit for a request with a credential that cannot be guessed, and that its bearer's own limit covers.
// The limit of the address counts the request only if verify fails.
func (r *Request) AdmitVerified(verify func() error) error {
	r.x.WaiveAddressLimit(true)
	err := r.Admit()
	if err == nil {
		err = verify()
	}
	if err == nil {
		return nil
	}
	r.x.WaiveAddressLimit(false)
	return cmp.Or(r.x.LimitAddress(), err)
}

// isKnown reports whether the extension has found a caller whom someone has vouched for.
func (r *Request) isKnown() bool {
	return r.Record.Subject != "" && !strings.HasPrefix(r.Record.Subject, auth.UnverifiedPrefix) && !r.Unapproved
}

// countStranger is for a request that was admitted on the strength of a credential which only the extension can judge.
func (r *Request) countStranger() error {
	if r.isKnown() {
		return nil
	}
	return r.x.CountAsStranger()
}

// Address is the client's.
func (r *Request) Address() netip.Addr { return r.x.Client.Addr }

// Agents are those that the gateway serves.
func (r *Request) Agents() *agents.Set { return r.x.Agents }

// Limit counts the request under key, against the rate a minute that a setting names.
func (r *Request) Limit(setting string, perMinute int, key string) error {
	return r.x.LimitNamed(setting, perMinute, key)
}

// Prove checks the possession of a token that the extension has verified.
func (r *Request) Prove(token string, claims map[string]any, required bool) error {
	err := r.x.prove(token, claims, required)
	if err != nil {
		r.W.Header().Add("WWW-Authenticate", possession.Challenge)
	}
	return err
}

// FirstAllowed returns the first of callers whom the policy would allow an operation on an agent, from where the request comes, or nil.
func (r *Request) FirstAllowed(callers []*auth.Caller, agent *agents.Agent, op a2a.Operation) *auth.Caller {
	return r.x.FirstAllowed(callers, agent, op)
}

// Body reads the whole body, up to most bytes or listen.max_body_size.
func (r *Request) Body(most int64) ([]byte, error) {
	x, holder := r.x, inflight.Holder{Caller: limits.AddressKey(r.Address()), Stranger: true}
	if r.isKnown() {
		holder = inflight.Holder{Caller: r.Record.Protocol + " " + r.Record.Subject}
	} else {
		most = min(most, maxStrangersBody)
	}
	if err := r.countStranger(); err != nil {
		return nil, err
	}
	if err := x.TakePlaceAs(holder); err != nil {
		return nil, err
	}
	body, err := x.readBody(min(most, int64(x.cfg.Listen.MaxBodySize)))
	if err != nil {
		return nil, err
	}
	return body, x.Reserve(pipeline.DecodeCost(body))
}

// RefuseBlocked returns a refusal if a block names the user who goes by names.
func (r *Request) RefuseBlocked(names ...string) error {
	return r.x.RefuseBlocked(blocks.Parties{Users: names})
}

// Borrow takes memory for an answer that is being made. Answer gives it back.
func (r *Request) Borrow(bytes int64) error { return r.x.Borrow(bytes) }

// Answer sends a whole answer. The content type may be "".
func (r *Request) Answer(status int, contentType string, body []byte) {
	if contentType != "" {
		r.W.Header().Set("Content-Type", contentType)
	}
	allowWrite(r.W)
	r.x.Memory.ShrinkTo(2 * int64(len(body))) // the extension still has what it made the answer of
	if err := r.x.answer(pipeline.Answer{Status: status, Body: body}); err != nil {
		r.x.refuse(refusal.From(err), r.Render)
	}
}
