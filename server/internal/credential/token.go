package credential

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"time"
)

const (
	maxTokenBytes = 16 << 10
	// assumedLife is for a token that does not say how long it lasts, and maxLife for one that says too much.
	assumedLife, maxLife = 5 * time.Minute, 24 * time.Hour
	// A token is renewed at most renewAhead before it expires, and given up at most expiryMargin before.
	renewAhead, expiryMargin = 5 * time.Minute, 10 * time.Second
)

// token is a bearer token. It never changes.
type token struct {
	value           string
	renewAt, usable time.Time
}

// newToken counts life, which is zero if the provider named none, from when the token was asked for.
func newToken(value string, asked time.Time, life time.Duration, subject Subject) *token {
	// An exp that has passed tells only that the clocks differ.
	if expires, ok := expiryOf(value); ok && expires.After(asked) && (life <= 0 || expires.Sub(asked) < life) {
		life = expires.Sub(asked)
	}
	if life <= 0 {
		life = assumedLife
	}
	life = min(life, maxLife)
	t := &token{value: value, renewAt: asked.Add(life - min(life/2, renewAhead)), usable: asked.Add(life - min(life/10, expiryMargin))}
	if expires, ok := expiryOf(string(subject.Token)); ok && expires.Before(t.usable) {
		t.usable = expires
	}
	return t
}

// expiryOf reads the exp of a JWT without verifying it, which is enough to say how long to keep something.
func expiryOf(jwt string) (time.Time, bool) {
	const farOff = 1 << 40
	parts := strings.Split(jwt, ".")
	if len(parts) != 3 {
		return time.Time{}, false
	}
	var claims struct {
		Exp json.Number `json:"exp"`
	}
	payload, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(parts[1], "="))
	if err != nil || json.Unmarshal(payload, &claims) != nil {
		return time.Time{}, false
	}
	seconds, err := claims.Exp.Float64()
	return time.Unix(int64(min(seconds, farOff)), 0), err == nil && seconds > 0
}

// fitsHeader reports whether value can follow "Bearer ".
func fitsHeader(value string) bool {
	return value != "" && len(value) <= maxTokenBytes && !strings.ContainsFunc(value, func(r rune) bool { return r <= ' ' || r > '~' })
}
