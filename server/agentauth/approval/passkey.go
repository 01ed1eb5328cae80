package approval

import (
	"encoding/json"
	"errors"
	"net/url"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/refusal"
)

const enrolment = "enrolment"

// holder is a person as WebAuthn sees them.
type holder struct {
	*identity.Person
	stored      string
	credentials []webauthn.Credential
}

func (h holder) WebAuthnID() []byte                         { return []byte(h.ID) }
func (h holder) WebAuthnName() string                       { return string(h.Email) }
func (h holder) WebAuthnDisplayName() string                { return string(h.Name) }
func (h holder) WebAuthnCredentials() []webauthn.Credential { return h.credentials }

// ceremony is what a page needs to use a passkey: the browser's options, and our own state, sealed.
type ceremony struct{ Options, State string }

func (p *Pages) relyingParty(v *pageRequest) (*webauthn.WebAuthn, holder, error) {
	who := holder{Person: v.person}
	external, _ := url.Parse(p.root.ExternalURL) // it was checked
	party, err := webauthn.New(&webauthn.Config{
		RPID: external.Hostname(), RPDisplayName: "Sentinel", RPOrigins: []string{external.Scheme + "://" + external.Host},
		AuthenticatorSelection: protocol.AuthenticatorSelection{UserVerification: protocol.VerificationRequired},
	})
	if err != nil {
		return nil, who, &refusal.Error{Reason: refusal.Forbidden, Hint: "Passkeys need a host name in the gateway's external_url. Ask the operator", Cause: err}
	}
	if who.stored, err = p.ledger.Passkey(v.R.Context(), v.user()); err == nil && who.stored != "" {
		who.credentials = make([]webauthn.Credential, 1)
		err = json.Unmarshal([]byte(who.stored), &who.credentials[0])
	}
	return party, who, err
}

// purposeOf ties a ceremony to this sign-in, and to one user code or to the enrolment.
func purposeOf(v *pageRequest, about string) string { return v.person.FormToken + " " + about }

func (p *Pages) begin(v *pageRequest, about string, options any, state *webauthn.SessionData) *ceremony {
	return &ceremony{asJSON(options), p.people.Seal(purposeOf(v, about), state)}
}

func asJSON(value any) string {
	encoded, _ := json.Marshal(value) // the library's types are made for it
	return string(encoded)
}

func (p *Pages) resume(v *pageRequest, about string) (state webauthn.SessionData, _ error) {
	if !p.people.Open(purposeOf(v, about), v.form.Get("state"), &state) {
		return state, errors.New("the ceremony is not this page's")
	}
	return state, nil
}

// beginAssertion returns nil for someone who can use no passkey.
func (p *Pages) beginAssertion(v *pageRequest, code string) (*ceremony, error) {
	party, who, err := p.relyingParty(v)
	if party == nil || err == nil && who.stored == "" {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	options, state, err := party.BeginLogin(who)
	if err != nil {
		return nil, err
	}
	return p.begin(v, code, options.Response, state), nil
}

// checkAssertion verifies the form's passkey, and returns what must be stored with the approval.
func (p *Pages) checkAssertion(v *pageRequest, code string) (func(*ledger.Tx) error, error) {
	party, who, err := p.relyingParty(v)
	if err != nil {
		return nil, err
	}
	state, stateErr := p.resume(v, code)
	response, err := protocol.ParseCredentialRequestResponseBytes([]byte(v.form.Get("passkey")))
	var used *webauthn.Credential
	if err = errors.Join(stateErr, err); err == nil {
		used, err = party.ValidateLogin(who, state, response)
	}
	if err == nil && used.Authenticator.CloneWarning {
		err = errors.New("the passkey's counter went back, so it may have been copied")
	}
	if err != nil {
		return nil, &refusal.Error{Reason: refusal.Forbidden, Hint: "Confirm with your passkey: you ticked something that is not marked as a low risk", Cause: err}
	}
	return func(tx *ledger.Tx) error { return tx.UsePasskey(v.user(), who.stored, asJSON(used)) }, nil
}

func (p *Pages) showPasskey(v *pageRequest) error {
	party, who, err := p.relyingParty(v)
	switch {
	case err != nil:
		return err
	case who.stored != "":
		return p.show(v, "notice", p.backToRequest(v, "You have a passkey", "To replace it, ask the operator for a new enrolment code."))
	case !v.isFresh():
		return p.askToSignIn(v, passkeyPath)
	}
	options, state, err := party.BeginRegistration(who)
	if err != nil {
		return err
	}
	return p.show(v, "passkey", p.begin(v, enrolment, options.Response, state))
}

// backToRequest is a notice that leads to the request which the person came from.
func (p *Pages) backToRequest(v *pageRequest, title, text string) *notice {
	if code := v.userCode(); code != "" {
		return &notice{title, text, p.linkTo(Path, code), "Go on to the request"}
	}
	return &notice{title, text, p.linkTo(Path, ""), "Enter a code"}
}

func (p *Pages) enrolPasskey(v *pageRequest) (*notice, error) {
	if !v.isFresh() {
		return nil, p.signInAgain(v, passkeyPath, staleSignIn())
	}
	if err := p.storePasskey(v); err != nil {
		return nil, v.refuseOn(err, p.showPasskey)
	}
	return p.backToRequest(v, "Passkey enrolled", "You can now approve any capability."), nil
}

func (p *Pages) storePasskey(v *pageRequest) error {
	party, who, err := p.relyingParty(v)
	if err != nil {
		return err
	}
	state, stateErr := p.resume(v, enrolment)
	response, err := protocol.ParseCredentialCreationResponseBytes([]byte(v.form.Get("passkey")))
	var made *webauthn.Credential
	if err = errors.Join(stateErr, err); err == nil {
		made, err = party.CreateCredential(who, state, response)
	}
	if err != nil {
		return &refusal.Error{Reason: refusal.InvalidRequest, Hint: "The passkey was not accepted. It must check that it is you, with a PIN or a fingerprint", Cause: err}
	}
	return p.ledger.Change(v.R.Context(), v.user(), func(tx *ledger.Tx) error { return tx.EnrolPasskey(v.user(), v.form.Get("invitation"), asJSON(made)) })
}
