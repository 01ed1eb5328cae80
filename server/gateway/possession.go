package gateway

import (
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/possession"
	"github.com/sentinel/sentinel/server/refusal"
)

// checkPossession makes a verified caller prove the key that its token is bound to.
func (x *exchange) checkPossession() error {
	if !x.caller.Verified {
		return nil
	}
	token, scheme := auth.CredentialOf(x.r.Header.Get("Authorization"))
	if needsProof := possession.NeedsProof(x.caller.Claims); needsProof != (scheme == auth.DPoP) {
		x.w.Header().Add("WWW-Authenticate", possession.Challenge)
		return refusal.Hinted(refusal.AuthInvalid, "Send a token with cnf.jkt as 'Authorization: DPoP' with its proof, and any other as Bearer")
	}
	cfg := &x.Config.Security.Auth
	return x.prove(token, x.caller.Claims, cfg.RequirePossession && cfg.Mode == config.ModeJWT)
}

// Prove checks the possession of a token that the wing has verified.
func (v *Visit) Prove(token string, claims map[string]any, required bool) error {
	return v.x.prove(token, claims, required)
}

func (x *exchange) prove(token string, claims map[string]any, required bool) error {
	if !required && !possession.IsBound(claims) {
		return nil
	}
	address := x.baseURL(x.r, x.client) + x.r.URL.EscapedPath()
	err := possession.Presented{Request: x.r, URL: address, Token: token, Claims: claims}.Check(x.Proofs)
	if err != nil {
		x.w.Header().Add("WWW-Authenticate", possession.Challenge)
		x.record.Reason = refusal.From(err).Error()
	}
	return err
}
