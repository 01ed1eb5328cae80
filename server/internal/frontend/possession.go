package frontend

import (
	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/possession"
	"github.com/sentinel/sentinel/server/refusal"
)

// checkPossession makes a verified caller prove the key that its token is bound to.
func (x *exchange) checkPossession(caller *auth.Caller) error {
	token, scheme := auth.CredentialOf(x.r.Header.Get("Authorization"))
	needsProof := possession.NeedsProof(caller.Claims)
	if x.unproved = needsProof != (scheme == auth.DPoP); x.unproved {
		return refusal.Hinted(refusal.AuthInvalid, "Send a token with cnf.jkt as 'Authorization: DPoP' with its proof, and any other as Bearer")
	}
	err := x.prove(token, caller.Claims, x.cfg.Security.Auth.NeedsPossession())
	x.unproved, x.proofFailed = err != nil, err != nil && needsProof
	return err
}

func (x *exchange) prove(token string, claims map[string]any, required bool) error {
	if !required && !possession.IsBound(claims) {
		return nil
	}
	address := x.baseURL(x.r, x.Client) + x.r.URL.EscapedPath()
	err := possession.Presented{Request: x.r, URL: address, Token: token, Claims: claims}.Check(x.proofs)
	if x.proved = err == nil; err != nil {
		x.Record.Reason = refusal.From(err).Error()
	}
	return err
}
