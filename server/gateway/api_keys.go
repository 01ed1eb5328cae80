package gateway

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/refusal"
)

// apiKeys are those that the agent's cards name. The gateway cannot check them, but the agent tells its callers apart by them.
func (x *exchange) apiKeys() []a2a.APIKey {
	if x.agent == nil || x.errand != nil {
		return nil
	}
	x.agentIsAvailable() // a call that came before the card would have another owner than the next
	return slices.Concat(x.agent.Card(a2a.V03).APIKeys(), x.agent.Card(a2a.V1).APIKeys())
}

// presented writes down those of keys that the request holds, so that no two sets of them read the same.
func (x *exchange) presented(keys []a2a.APIKey) string {
	dropNominated(x.r.Header) // the agent will not see those
	var found []string
	for _, key := range keys {
		var values []string
		switch key.In {
		case a2a.InHeader:
			values = x.r.Header[key.Name]
		case a2a.InQuery:
			values = x.r.URL.Query()[key.Name]
		case a2a.InCookie:
			values = cookiesNamed(x.r.Header["Cookie"], key.Name)
		}
		if key.Name != "Authorization" && strings.Join(values, "") != "" {
			found = append(found, fmt.Sprintf("%s %q %q", key.In, key.Name, values))
		}
	}
	slices.Sort(found)
	return strings.Join(slices.Compact(found), " ")
}

// isUnderscoredKey reports whether the card names this header, which would be dropped for its spelling alone.
func (x *exchange) isUnderscoredKey(name string) bool {
	return strings.Contains(name, "_") && passesToAgent(http.CanonicalHeaderKey(strings.ReplaceAll(name, "_", "-")), false) &&
		slices.Contains(x.apiKeys(), a2a.APIKey{In: a2a.InHeader, Name: name})
}

// credentialRequired names the API key that would do, if anyone may read that in the agent's card.
func (x *exchange) credentialRequired() error {
	if x.agent != nil && x.agent.Config.Visibility == config.VisibilityPublic && x.Config.Security.Auth.Passthrough() {
		if keys := x.apiKeys(); len(keys) > 0 {
			return refusal.Hinted(refusal.AuthRequired, "Send the API key that the agent's card names, in the %s %.64q, or an Authorization header", keys[0].In, keys[0].Name)
		}
	}
	return refusal.New(refusal.AuthRequired)
}

// passOnAPIKeys lets a key in the query reach the agent, which gets no parameter that A2A does not define.
func (x *exchange) passOnAPIKeys() {
	if x.r.URL.RawQuery == "" || x.caller.Verified || !x.forwardsCredentials() {
		return
	}
	query := x.r.URL.Query()
	for _, key := range x.apiKeys() {
		if key.In != a2a.InQuery || !query.Has(key.Name) {
			continue
		}
		if x.call.Query == nil {
			x.call.Query = url.Values{}
		}
		x.call.Query[key.Name] = query[key.Name]
	}
}
