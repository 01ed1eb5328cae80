package jose

import (
	"context"
	"fmt"
	"net/http"

	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/internal/safetext"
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

// StatusError is the HTTP status of an answer that is not the document.
type StatusError int

func (e StatusError) Error() string { return fmt.Sprintf("the answer has status %d, not 200", int(e)) }

func get(ctx context.Context, client *http.Client, address string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, safetext.WithoutURL(err)
	}
	request.Header.Set("Accept", "application/json, application/jwk-set+json")
	response, err := client.Do(request)
	if err != nil {
		return nil, safetext.WithoutURL(err)
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, StatusError(response.StatusCode)
	}
	return egress.ReadAll(response.Body, maxDocumentBytes)
}
