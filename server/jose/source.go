package jose

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/egress"
)

const maxDocumentBytes = 1 << 20

// Source fetches a key set. A RemoteKeySet never has two calls of it running.
type Source func(ctx context.Context) (KeySet, error)

// FromURL is the JWKS at an address.
func FromURL(client *http.Client, address string) Source {
	return fromURL(client, address, ParseKeySet)
}

// FromStrangersURL is FromURL for an address that a caller named, whose set must be small and wholly asymmetric.
// Only its Ed25519 keys are kept.
func FromStrangersURL(client *http.Client, address string) Source {
	return fromURL(client, address, parseStrangersKeySet)
}

func fromURL(client *http.Client, address string, parse func([]byte) (KeySet, error)) Source {
	return func(ctx context.Context) (KeySet, error) {
		document, err := get(ctx, client, address)
		if err != nil {
			return KeySet{}, fmt.Errorf("fetch the JWKS: %w", err)
		}
		return parse(document)
	}
}

// FromIssuer is the JWKS that an issuer's OIDC discovery document names, if permit accepts its address.
func FromIssuer(client *http.Client, issuer string, permit func(*url.URL) error) Source {
	const rediscoverAfter = time.Hour
	var (
		known      Source
		validUntil time.Time
	)
	return func(ctx context.Context) (KeySet, error) {
		if !time.Now().Before(validUntil) {
			// When discovery alone is down, the last address still tells of rotations.
			if address, err := discover(ctx, client, issuer, permit); err == nil {
				known, validUntil = FromURL(client, address), time.Now().Add(rediscoverAfter)
			} else if known == nil {
				return KeySet{}, fmt.Errorf("OIDC discovery: %w", err)
			}
		}
		keys, err := known(ctx)
		if err != nil {
			validUntil = time.Time{} // the keys may have moved
		}
		return keys, err
	}
}

func discover(ctx context.Context, client *http.Client, issuer string, permit func(*url.URL) error) (string, error) {
	document, err := get(ctx, client, strings.TrimSuffix(issuer, "/")+"/.well-known/openid-configuration")
	if err != nil {
		return "", err
	}
	var provider struct {
		Issuer  string `json:"issuer"`
		JWKSURI string `json:"jwks_uri"`
	}
	if err := json.Unmarshal(document, &provider); err != nil {
		return "", errors.New("the answer is not a discovery document")
	}
	if provider.Issuer != issuer {
		return "", fmt.Errorf("the provider calls itself %.200q, which is not exactly the configured issuer", provider.Issuer)
	}
	address, err := url.Parse(provider.JWKSURI)
	if err != nil || address.Host == "" || address.User != nil {
		return "", errors.New("the document has no usable jwks_uri")
	}
	return provider.JWKSURI, permit(address)
}

func get(ctx context.Context, client *http.Client, address string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, withoutURL(err)
	}
	request.Header.Set("Accept", "application/json, application/jwk-set+json")
	response, err := client.Do(request)
	if err != nil {
		return nil, withoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("the answer has status %d, not 200", response.StatusCode)
	}
	return egress.ReadAll(response.Body, maxDocumentBytes)
}

// withoutURL keeps an address, whose query may hold a secret, out of the log.
func withoutURL(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return failure.Err
	}
	return err
}
