package delegation

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/refusal"
)

// maxSealedOrigin keeps a token within the 8 KB that many servers allow a header. Larger claims are stored.
const maxSealedOrigin = 2 << 10

// Chain is what a token carries from the first call to the next one.
type Chain struct {
	ID string `json:"id"`
	// Agents end with the one that the token is for.
	Agents []string `json:"agents"`

	// Origin, Address and EndUser are those of the first call.
	Origin  auth.Origin `json:"-"`
	Address netip.Addr  `json:"address"`
	EndUser []byte      `json:"end_user,omitempty"`

	// Traceparent and SpanID are those of the call that brought the token.
	Traceparent string `json:"traceparent"`
	SpanID      []byte `json:"span_id"`

	// Expires is when the token does. Verify sets it.
	Expires time.Time `json:"-"`
	// isStored is set once Origin is in the database.
	isStored bool
}

// sealed is a chain as it is in a token. One whose origin is stored has none.
type sealed struct {
	*Chain
	Origin json.RawMessage `json:"origin,omitempty"`
}

// actor is the act claim of RFC 8693: the latest actor is outermost.
type actor struct {
	Subject string `json:"sub"`
	Before  *actor `json:"act,omitempty"`
}

type claims struct {
	Issuer   string   `json:"iss"`
	Audience string   `json:"aud"`
	Subject  string   `json:"sub"`
	IssuedAt int64    `json:"iat"`
	Expires  int64    `json:"exp"`
	ID       string   `json:"jti"`
	Teams    []string `json:"teams"`
	Email    string   `json:"email,omitempty"`
	EndUser  string   `json:"end_user,omitempty"`
	Actor    *actor   `json:"act,omitempty"`
	// Sealed is there only if the agent may call onward.
	Sealed []byte `json:"sentinel_chain,omitempty"`
}

// Grant is what one token says.
type Grant struct {
	Caller  *auth.Caller
	EndUser string
	// Actors are the agents in between, from the first on.
	Actors []string
	Agent  string
	// Expires is the latest that the token may last.
	Expires time.Time
	// Chain lets the agent call onward. It may be nil.
	Chain *Chain
}

// Sign returns a token. Its error is a refusal.
func (t *Tokens) Sign(ctx context.Context, grant Grant) (string, error) {
	now := time.Now()
	signer := t.signer(now)
	if signer == nil {
		return "", refusal.OfStorage(errors.New("no key for caller tokens is left; reload the gateway, which makes one"))
	}
	said := claims{
		Issuer: t.issuer, Audience: grant.Agent, Subject: grant.Caller.Subject, IssuedAt: now.Unix(), Expires: grant.Expires.Unix(), ID: rand.Text(),
		Teams: grant.Caller.Teams, EndUser: grant.EndUser,
	}
	if said.Teams == nil {
		said.Teams = []string{}
	}
	if grant.Caller.EmailVerified {
		said.Email = grant.Caller.Email
	}
	for _, name := range grant.Actors {
		said.Actor = &actor{name, said.Actor}
	}
	if grant.Chain != nil {
		plain, err := t.pack(ctx, grant)
		if err != nil {
			return "", err
		}
		said.Sealed = signer.cipher.Seal("", plain)
	}
	payload, err := json.Marshal(said)
	if err != nil {
		return "", err
	}
	return signer.SignJWT(payload)
}

func (t *Tokens) pack(ctx context.Context, grant Grant) ([]byte, error) {
	chain := grant.Chain
	if chain.isStored {
		return json.Marshal(sealed{Chain: chain})
	}
	origin, err := json.Marshal(chain.Origin)
	if err != nil {
		return nil, err
	}
	if len(origin) > maxSealedOrigin {
		if err := t.storeOrigin(ctx, grant, origin); err != nil {
			return nil, err
		}
		origin = nil
	}
	return json.Marshal(sealed{chain, origin})
}

// Recognises reports whether a credential claims to be a caller token. It is quick, and verifies nothing.
func (t *Tokens) Recognises(credential string) bool { return t != nil && t.keyOf(credential) != nil }

func (t *Tokens) keyOf(token string) *key {
	for _, keys := range [...][]*key{t.configured, *t.stored.Load()} {
		if at := slices.IndexFunc(keys, func(k *key) bool { return strings.HasPrefix(token, k.start) }); at >= 0 {
			return keys[at]
		}
	}
	return nil
}

// Verify returns the chain of a token with which its agent may call onward. Its error is a refusal.
// Whether the first credential still holds is for auth to say.
func (t *Tokens) Verify(ctx context.Context, token string) (*Chain, error) {
	signer, said, err := t.read(token)
	if err != nil {
		return nil, refusal.Caused(refusal.AuthInvalid, fmt.Errorf("a caller token: %w", err))
	}
	chain := &Chain{Expires: time.Unix(said.Expires, 0)}
	switch {
	case !time.Now().Before(chain.Expires):
		return nil, refusal.Hinted(refusal.AuthInvalid, "The caller token has expired. It lasts for agents[].caller_token.ttl, and no longer than the first caller's credential")
	case said.Sealed == nil:
		return nil, refusal.Hinted(refusal.Forbidden, "This caller token only says who is calling. An agent can call onward only with agents[].may_call, "+
			"and never for a call through Agent Auth, or for a credential that is good for one agent")
	}
	within := sealed{Chain: chain}
	plain, err := signer.cipher.Open("", said.Sealed)
	if err == nil {
		err = json.Unmarshal(plain, &within)
	}
	if chain.isStored = within.Origin == nil; err == nil && chain.isStored {
		if within.Origin, err = t.loadOrigin(ctx, chain.ID); err != nil {
			return nil, err
		}
	}
	if err == nil {
		decoder := json.NewDecoder(bytes.NewReader(within.Origin))
		decoder.UseNumber()
		err = decoder.Decode(&chain.Origin)
	}
	if err != nil {
		return nil, refusal.Caused(refusal.AuthInvalid, errors.New("a caller token's chain cannot be read"))
	}
	return chain, nil
}

func (t *Tokens) read(token string) (*key, *claims, error) {
	signer := t.keyOf(token)
	if signer == nil || signer.hasEnded(time.Now()) {
		return nil, nil, errors.New("its key is no longer in use")
	}
	signed, err := jose.Parse(token)
	if err == nil {
		_, err = signer.public.Verify(signed)
	}
	if err != nil {
		return nil, nil, err
	}
	var said claims
	if json.Unmarshal(signed.Payload(), &said) != nil || said.Issuer != t.issuer {
		return nil, nil, errors.New("its issuer is not this gateway's external_url")
	}
	return signer, &said, nil
}
