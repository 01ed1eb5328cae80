package auth

import (
	"cmp"
	"encoding/hex"

	"github.com/sentinel/sentinel/server/jose"
)

const shortDigestLength = 16

// unverifiedCaller takes the subject that a credential claims, and nothing else from it.
func unverifiedCaller(credential string) *Caller {
	sum := digestOf(credential)
	fingerprint := hex.EncodeToString(sum[:])
	short := fingerprint[:shortDigestLength]
	return &Caller{
		Scheme: SchemeBearer, Subject: UnverifiedPrefix + cmp.Or(claimedSubject(credential), short),
		Key: UnverifiedPrefix + short, Owner: UnverifiedPrefix + fingerprint,
	}
}

// claimedSubject returns a JWT's sub, or "" when there is none that is fit to use.
func claimedSubject(credential string) string {
	token, err := jose.Parse(credential)
	if err != nil {
		return ""
	}
	claims, err := token.Claims()
	if err != nil {
		return ""
	}
	subject := identifier(claims["sub"])
	if checkSubject(subject) != nil {
		return ""
	}
	return subject
}

// WithAgentKeys returns an unverified caller as it stands to an agent that has API keys of its own. Presented is the text of those
// that the request holds, or "". They are part of the owner. If they count as a credential, they also name a caller who has no other.
func (c *Caller) WithAgentKeys(presented string, isCredential bool) *Caller {
	if presented == "" && !c.Anonymous() { // its tasks must not depend on keys that it never sends
		return c
	}
	sum := digestOf(c.Owner + " " + presented)
	fingerprint, keyed := hex.EncodeToString(sum[:]), *c
	keyed.Owner, keyed.formerOwners = "keys "+fingerprint, c.Owners()
	if presented != "" && isCredential && c.Anonymous() {
		name := UnverifiedPrefix + fingerprint[:shortDigestLength]
		keyed.Scheme, keyed.Subject, keyed.Key = SchemeAPIKey, name, name
	}
	return &keyed
}
