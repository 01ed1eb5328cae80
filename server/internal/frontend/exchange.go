package frontend

import (
	"net"
	"net/http"
	"strconv"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/internal/protocol"
	"github.com/sentinel/sentinel/server/refusal"
)

// exchange is one HTTP request, whatever it asks for. It has what all front ends over HTTP share.
type exchange struct {
	*pipeline.Exchange
	*site
	w      http.ResponseWriter
	r      *http.Request
	unread unreadBody
	// forExtension is set if the credentials are an extension's to judge.
	forExtension bool
	// unproved is set if a valid token was refused for its binding, and proofFailed if that was for its DPoP proof.
	unproved, proofFailed bool
	// proved is set once the caller has shown that it holds its token's key.
	proved bool
}

// begin starts the record of a request. Call end when it has been answered.
func (rt *router) begin(w http.ResponseWriter, r *http.Request) *exchange {
	from := pipeline.Origin{Client: rt.clientOf(r), Host: r.Host, Header: r.Header}
	x := &exchange{Exchange: rt.pipeline.Begin(r.Context(), rt.recorder.Begin(r), from), site: rt.site, w: w, r: r}
	w.Header()[refusal.RequestIDHeader] = []string{x.Record.RequestID}
	x.NoteCallersID()
	return x
}

// Refuse also records what the caller is told, unless that may quote a body.
func (x *exchange) Refuse(refused *refusal.Error) {
	switch refused.Reason {
	case refusal.InvalidRequest, refusal.InvalidBody, refusal.UnknownMethod, refusal.NotFound, refusal.Conflict,
		refusal.Untranslatable, refusal.InvalidAgentResponse, refusal.ConstraintViolated, refusal.SSRFBlocked:
	default:
		x.Record.Hint = refused.Entry().Hint
	}
	x.Exchange.Refuse(refused)
}

func (x *exchange) end() {
	x.Release()
	x.recorder.End(x.Record)
}

// serve runs work for a request that the gateway answers itself, and answers with its refusal, if there is one.
func (x *exchange) serve(work func() error) {
	defer x.end()
	if err := pipeline.Recover(work); err != nil {
		x.refuse(refusal.From(err), nil)
	}
}

// Authenticate judges the Authorization header, and the proof that a bound token needs.
func (x *exchange) Authenticate(with *auth.Authenticator) (*auth.Caller, error) {
	caller, err := with.Authenticate(x.r)
	if err == nil && caller.Verified {
		err = x.checkPossession(caller)
	}
	return caller, err
}

// Reauthenticate judges the Authorization header again. Its proof was good once, and has been checked.
func (x *exchange) Reauthenticate(with *auth.Authenticator) (*auth.Caller, error) {
	caller, err := with.Authenticate(x.r)
	if err == nil && caller.Verified && x.Config.Security.Auth.NeedsPossession() && !x.proved {
		err = refusal.Hinted(refusal.AuthInvalid, "Use a token that is bound to a key: security.auth.require_possession was set while the call waited")
	}
	return caller, err
}

// AgentURL is an agent's address at the gateway, as this caller knows it.
func (x *exchange) AgentURL(name string) string {
	return x.baseURL(x.r, x.Client) + agentsPrefix + name
}

// ListenerURL is the address at which the request arrived.
func (x *exchange) ListenerURL() string {
	local, _ := x.r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	if x.r.TLS != nil {
		return "https://" + local.String()
	}
	return "http://" + local.String()
}

// answer sends a whole answer. Its error is a refusal, and means that nothing was sent.
func (x *exchange) answer(answer pipeline.Answer) error {
	if answer.ToLegacy && answer.Status == http.StatusOK && x.readsOnlyEvents() && len(answer.Body) <= chunkSize && protocol.JSON(answer.Body).IsValid() {
		answer.Header.Set("Content-Type", "text/event-stream") // the agent gave one answer in the place of a stream
		answer.Body = protocol.EventOf(answer.Body).Raw
	}
	if err := x.holdOnly(answer.Body); err != nil {
		return err
	}
	x.addHeader(answer.Header)
	if answer.Status != http.StatusNoContent && answer.Status != http.StatusNotModified {
		x.w.Header()["Content-Length"] = []string{strconv.Itoa(len(answer.Body))}
	}
	x.Record.Status = answer.Status
	x.w.WriteHeader(answer.Status)
	if x.write(answer.Body) != nil {
		x.Record.Failure = string(refusal.CallerLeft)
	}
	return nil
}

// holdOnly leaves the request with what it needs while the caller takes its answer. One that
// fits the connection's buffers needs nothing, so its place is free before the caller can send the next call.
func (x *exchange) holdOnly(answer []byte) error {
	if len(answer) <= chunkSize {
		x.Release()
		return nil
	}
	return x.Reserve(int64(len(answer)) - x.Memory.Bytes())
}

// addHeader keeps what the gateway has set already, such as the security headers.
func (x *exchange) addHeader(from http.Header) {
	header := x.w.Header()
	for name, values := range from {
		if _, taken := header[name]; !taken || name == "Vary" {
			header[name] = append(values, header[name]...)
		}
	}
}
