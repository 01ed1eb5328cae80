package cards

import (
	"crypto/x509"
	"errors"
	"log/slog"
	"net/url"
	"reflect"
	"sync"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/jose"
)

const (
	maxNamedSets = 16 // for one agent
	maxURLLength = 2048
)

// keySource is a key set whose signatures are trusted.
type keySource struct {
	*jose.RemoteKeySet
	name string
}

// Anchors are the key sets that the operator trusts for every agent.
type Anchors struct {
	cfg     config.CardSignature
	log     *slog.Logger
	sources []keySource
}

// NewAnchors fetches nothing yet. It returns previous, with the keys that it has, if cfg is as it was.
func NewAnchors(cfg config.CardSignature, previous *Anchors, log *slog.Logger) (*Anchors, error) {
	if previous != nil && reflect.DeepEqual(previous.cfg, cfg) {
		return previous, nil
	}
	anchors, client := &Anchors{cfg: cfg, log: log}, egress.Trusted(nil)
	for _, address := range cfg.TrustedJWKSURLs {
		u, err := url.Parse(address)
		if err != nil {
			return nil, errors.New("trusted_jwks_urls has an entry that is not a URL")
		}
		anchors.sources = append(anchors.sources, anchors.source(u, jose.FromURL(client, address)))
	}
	return anchors, nil
}

func (a *Anchors) source(u *url.URL, fetch jose.Source) keySource {
	name := u.Scheme + "://" + u.Host + u.EscapedPath() // the query may hold a secret
	return keySource{jose.NewRemoteKeySet(fetch, a.cfg.CacheTTL, a.log.With("jwks", name)), name}
}

// Verifier checks one agent's cards.
type Verifier struct {
	anchors *Anchors
	roots   *x509.CertPool
	guard   *egress.Guard

	mu    sync.Mutex
	named map[string]keySource // by jku
}

// Verifier returns a verifier that fetches a jku with the agent's roots, or previous if that is one.
func (a *Anchors) Verifier(roots *x509.CertPool, previous *Verifier) *Verifier {
	if previous != nil && previous.anchors == a && previous.roots.Equal(roots) {
		return previous
	}
	guard := egress.NewGuard(egress.Rules{Exempt: a.cfg.JKUHosts, Roots: roots})
	return &Verifier{anchors: a, roots: roots, guard: guard, named: map[string]keySource{}}
}

// namedSource returns the key set at a card's jku, if the operator trusts its host.
func (v *Verifier) namedSource(jku string) (keySource, error) {
	u, err := url.Parse(jku)
	if err != nil || len(jku) > maxURLLength || !v.guard.Lists(u.Hostname()) {
		return keySource{}, errors.New("the jku is not on a host in jku_hosts")
	}
	if err := v.guard.CheckLiteral(u); err != nil {
		return keySource{}, err
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	source, known := v.named[jku]
	if !known {
		if len(v.named) >= maxNamedSets {
			clear(v.named)
		}
		// A key set's fetch has its own caps on time and size.
		source = v.anchors.source(u, jose.FromURL(v.guard.Client(egress.Caps{}), jku))
		v.named[jku] = source
	}
	return source, nil
}
