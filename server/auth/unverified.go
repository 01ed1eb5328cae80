package auth

import (
	"encoding/hex"

	"github.com/sentinel/sentinel/server/jose"
)

const shortDigestLength = 16

// unverifiedCaller takes a credential's word for its subject, and for nothing else.
func unverifiedCaller(credential string) *Caller {
	sum := digestOf(credential)
	fingerprint := hex.EncodeToString(sum[:])
	name := claimedSubject(credential)
	if name == "" {
		name = fingerprint[:shortDigestLength]
	}
	subject := UnverifiedPrefix + name
	return &Caller{Scheme: SchemeBearer, Subject: subject, Key: subject, Owner: UnverifiedPrefix + fingerprint}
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
