package agentauth

import (
	"context"
	"log/slog"
	"net/http"
	"net/url"
	"time"

	"github.com/sentinel/sentinel/server/agentauth/ledger"
	"github.com/sentinel/sentinel/server/cache"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/jose"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	keySetLife = 5 * time.Minute
	// staleKeySetLife is how long keys outlive an outage of their URL.
	staleKeySetLife = 24 * time.Hour
	maxKeySets      = 2000
	maxRedirects    = 3
	maxURLBytes     = 2048
)

// inlineKey reads a JWK that a client sent as field.
func inlineKey(field string, decoded any) (ledger.Key, error) {
	jwk, isObject := decoded.(map[string]any)
	if kind, _ := jwk["kty"].(string); isObject && kind != "" && (kind != "OKP" || jwk["crv"] != "Ed25519") {
		return ledger.Key{}, ledger.Refuse(refusal.InvalidRequest, "unsupported_algorithm", "Give an Ed25519 key as %s", field)
	}
	key, err := jose.ParsePublicKey(decoded)
	if err != nil {
		return ledger.Key{}, invalid("Give %s as the JWK of an Ed25519 public key, and never its private part", field)
	}
	return ledger.Key{X: key.Ed25519(), Thumbprint: key.Thumbprint()}, nil
}

// keySets follows the JWKS URLs that clients name, through the address guard.
type keySets struct {
	guard  *egress.Guard
	client *http.Client
	log    *slog.Logger
	byURL  *cache.Cache[*jose.RemoteKeySet]
}

func newKeySets(exempt []string, log *slog.Logger) *keySets {
	guard := egress.NewGuard(egress.Rules{Exempt: exempt})
	return &keySets{
		guard: guard, log: log, client: guard.Client(egress.Caps{Redirects: maxRedirects}), // a fetch has its own caps on time and size
		byURL: cache.New[*jose.RemoteKeySet](maxKeySets, 0, nil),
	}
}

// admit checks a URL before it is stored.
func (k *keySets) admit(ctx context.Context, field, address string) error {
	u, err := url.Parse(address)
	if err != nil || len(address) > maxURLBytes {
		return invalid("Give %s as an https URL of at most %d bytes", field, maxURLBytes)
	}
	if err := k.guard.Check(ctx, u); err != nil {
		return &refusal.Error{Reason: refusal.SSRFBlocked, Cause: err,
			Hint: "Give " + field + " as an https URL on a public address, or list its host in agent_auth.jwks_hosts"}
	}
	return nil
}

func (k *keySets) at(address string) *jose.RemoteKeySet {
	return k.byURL.GetOrSet(address, func() *jose.RemoteKeySet {
		fetch, fetched := jose.FromStrangersURL(k.client, address), time.Now()
		return jose.NewRemoteKeySet(func(ctx context.Context) (jose.KeySet, error) {
			keys, err := fetch(ctx)
			if err == nil {
				fetched = time.Now()
			} else if time.Since(fetched) > staleKeySetLife {
				return jose.KeySet{}, nil
			}
			return keys, err
		}, keySetLife, k.log.With("for", protocolName))
	})
}

// use calls check with the Ed25519 key that key is or points to. If that fails, it may try a newer one.
func (k *keySets) use(ctx context.Context, key ledger.Key, check func(jose.PublicKey) error) error {
	if key.JWKSURL == "" {
		public, err := jose.Ed25519Key(key.X)
		if err != nil {
			return err
		}
		return check(public)
	}
	return k.at(key.JWKSURL).Try(ctx, func(keys jose.KeySet) error {
		public, err := keys.Named(key.KeyID)
		if err != nil {
			return err
		}
		return check(public)
	})
}

// verify checks the token's signature, and returns the thumbprint of the key that made it.
func (k *keySets) verify(ctx context.Context, t *token, key ledger.Key) (thumbprint string, _ error) {
	err := k.use(ctx, key, func(public jose.PublicKey) error {
		thumbprint = public.Thumbprint()
		return public.Verify(t.signed)
	})
	if err != nil {
		return "", unknownSigner(err)
	}
	return thumbprint, nil
}

// unknownSigner is the one answer for a wrong signature and for an id that nobody has.
func unknownSigner(cause error) error {
	return &refusal.Error{Reason: refusal.AuthInvalid, Hint: "The JWT is not signed by the present key of a registered host or agent", Cause: cause}
}
