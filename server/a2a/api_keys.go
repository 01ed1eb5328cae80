package a2a

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/internal/jsontree"
)

// The places where an API key travels.
const (
	InHeader = "header"
	InQuery  = "query"
	InCookie = "cookie"
)

// APIKey is where a card says that callers put a key.
type APIKey struct{ In, Name string }

// APIKeys lists the keys of the card's security schemes.
func (c *Card) APIKeys() []APIKey {
	if c == nil {
		return nil
	}
	return c.apiKeys
}

// apiKeysOf reads the schemes of any version. One that cannot be read names no key.
func apiKeysOf(card jsonObject) (keys []APIKey) {
	var schemes map[string]jsonObject
	_ = card.read("securitySchemes", &schemes)
	for _, scheme := range schemes {
		var wrapped jsonObject
		var kind, in, location, name string
		_, _ = scheme.read("type", &kind), scheme.read("apiKeySecurityScheme", &wrapped)
		if wrapped != nil {
			scheme = wrapped
		} else if jsontree.Fold(kind) != "apikey" {
			continue
		}
		_, _, _ = scheme.read("in", &in), scheme.read("location", &location), scheme.read("name", &name)
		switch place := strings.ToLower(cmp.Or(in, location, InHeader)); {
		case name == "":
		case place == InHeader:
			keys = append(keys, APIKey{place, http.CanonicalHeaderKey(name)})
		case place == InCookie, place == InQuery && !isProtocolParameter(name):
			keys = append(keys, APIKey{place, name})
		}
	}
	return keys
}

// isProtocolParameter reports whether an agent might take a query parameter for a part of the call.
func isProtocolParameter(name string) bool {
	return isRESTParameter(name) || slices.Contains([]string{"id", "taskid", "contextid", "tenant", jsontree.Fold(VersionHeader)}, jsontree.Fold(name))
}
