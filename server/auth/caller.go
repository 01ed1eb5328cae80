package auth

import (
	"strconv"
	"strings"
)

// Scheme is the kind of credential that a caller presented.
type Scheme string

// The schemes, as records name them.
const (
	SchemeNone   Scheme = "none"
	SchemeBearer Scheme = "bearer"
	SchemeAPIKey Scheme = "api-key"
)

// UnverifiedPrefix starts every subject that nobody vouched for.
const UnverifiedPrefix = "unverified:"

// Caller is what is known of who sent a request. It is shared and read-only.
// An unverified caller has a subject and none of the fields from Issuer on.
type Caller struct {
	Scheme   Scheme
	Subject  string // empty for an anonymous caller
	Verified bool
	// Key tells callers apart for limits and nonces: the issuer and the subject, or a digest
	// of a credential that is not verified. It is empty for an anonymous caller.
	Key string
	// Owner is whom a task belongs to: Key when verified, and otherwise a digest
	// of the whole credential, because an unverified subject can be forged.
	Owner string
	// formerOwners are what Owner would be without the agent's own API keys, or under another spelling of the issuer.
	formerOwners []string

	Issuer        string
	Email         string
	EmailVerified bool // by the token's own word, or by the issuer's trust_email
	Teams         []string
	Roles         []string
	Scopes        []string
	Permissions   []string // nil when the credential has no such claim; empty when it grants none
	Claims        map[string]any
	// KeyID names the API key that the caller holds, if any.
	KeyID string
	// OnlyFor is set if the credential is good for the one agent of this name.
	OnlyFor string
	// Chain names the agents through which the call has come, from the first to the one that makes it.
	// All else is then what was known of whoever made the first call.
	Chain []string

	// apiKey is the digest of the caller's key, and signingKey the fingerprint of the one that signed its token.
	apiKey, signingKey []byte
	// These are set if Teams or Roles may not be all that the token stands for.
	doubtfulTeams, doubtfulRoles doubt
}

// Anonymous reports whether the request came with no credential that counts.
func (c *Caller) Anonymous() bool { return c.Subject == "" }

// Owners lists Owner, and then what the caller's tasks may have been stored under before.
func (c *Caller) Owners() []string { return append([]string{c.Owner}, c.formerOwners...) }

// Names lists what the caller goes by, whether or not anyone vouches for it. Some may be empty.
func (c *Caller) Names() []string {
	names := []string{c.Subject, c.Email}
	if !c.Verified {
		names = append(names, strings.TrimPrefix(c.Subject, UnverifiedPrefix))
	}
	return names
}

// For returns the caller as it acts for one end user, who has limits and tasks of their own.
func (c *Caller) For(endUser string) *Caller {
	// The length keeps one end user's name from running into the caller's.
	return c.under("for " + strconv.Itoa(len(endUser)) + ":" + endUser)
}

func (c *Caller) under(prefix string) *Caller {
	acting := *c
	acting.Key, acting.Owner = prefix+c.Key, prefix+c.Owner
	acting.formerOwners = nil
	for _, former := range c.formerOwners {
		acting.formerOwners = append(acting.formerOwners, prefix+former)
	}
	return &acting
}
