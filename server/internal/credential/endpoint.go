package credential

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	fetchTimeout = 10 * time.Second

	//nolint:gosec // names from RFC 8693, and no credentials
	accessTokenType, jwtType = "urn:ietf:params:oauth:token-type:access_token", "urn:ietf:params:oauth:token-type:jwt"
)

// endpoint asks an identity provider for tokens.
type endpoint struct {
	*config.TokenEndpoint
	client *http.Client
	log    *slog.Logger
	// style is the oauth2.AuthStyle that is configured or has worked, and zero until then.
	style atomic.Int32
}

func newEndpoint(settings *config.TokenEndpoint, log *slog.Logger) (*endpoint, error) {
	roots, err := config.RootCAs(settings.CAFile)
	if err != nil {
		return nil, err
	}
	e := &endpoint{TokenEndpoint: settings, client: egress.Trusted(roots), log: log}
	switch settings.ClientAuth {
	case "basic":
		e.style.Store(int32(oauth2.AuthStyleInHeader))
	case "post":
		e.style.Store(int32(oauth2.AuthStyleInParams))
	}
	return e, nil
}

// fetch belongs to no one call, and so has its own time. Its error is an Error.
func (e *endpoint) fetch(subject Subject) (*token, error) {
	ctx, cancel := context.WithTimeout(context.WithValue(context.Background(), oauth2.HTTPClient, e.client), fetchTimeout)
	defer cancel()
	asked := time.Now()
	got, err := e.ask(ctx, subject)
	refused := refusal.New(refusal.UpstreamAuthFailed)
	switch {
	case err != nil:
		refused.Cause = describe(err)
		if answer, ok := errors.AsType[*oauth2.RetrieveError](err); ok && subject.Token != "" && isAboutSubject(answer.ErrorCode) {
			refused.Hint = "The identity provider would not exchange your token for this agent. Sign in again, or ask the operator"
		}
	case !fitsHeader(got.AccessToken):
		refused.Cause = errors.New("auth's token_url gave a token that does not fit an HTTP header")
	case !strings.EqualFold(got.Type(), "Bearer"):
		refused.Cause = errors.New("auth's token_url gave a token_type other than Bearer")
	case got.Expiry.IsZero():
		return newToken(got.AccessToken, asked, 0, subject), nil
	default:
		return newToken(got.AccessToken, asked, time.Until(got.Expiry), subject), nil
	}
	e.log.Warn("agent_token_not_fetched", "error", refused.Cause)
	return nil, &Error{refused}
}

// ask tries the other way to send the secret, until one has worked. The library would do so after any failure, even a timeout.
func (e *endpoint) ask(ctx context.Context, subject Subject) (got *oauth2.Token, err error) {
	request := clientcredentials.Config{
		TokenURL: e.TokenURL, ClientID: e.ClientID, ClientSecret: string(e.ClientSecret), Scopes: e.Scopes, EndpointParams: e.form(subject),
	}
	styles := []oauth2.AuthStyle{oauth2.AuthStyleInHeader, oauth2.AuthStyleInParams}
	if known := e.style.Load(); known != 0 {
		styles = []oauth2.AuthStyle{oauth2.AuthStyle(known)}
	} else if e.OnBehalfOf {
		styles[0], styles[1] = styles[1], styles[0]
	}
	for _, request.AuthStyle = range styles {
		if got, err = request.Token(ctx); err == nil {
			e.style.Store(int32(request.AuthStyle)) //nolint:gosec // one of two small constants
		}
		answer, ok := errors.AsType[*oauth2.RetrieveError](err)
		if !ok || isAboutSubject(answer.ErrorCode) || answer.Response.StatusCode/100 != 4 || answer.Response.StatusCode == http.StatusTooManyRequests {
			break
		}
	}
	return got, err
}

func (e *endpoint) form(subject Subject) url.Values {
	form := url.Values{}
	if e.Audience != "" {
		form.Set("audience", e.Audience)
	}
	if e.Resource != "" {
		form.Set("resource", e.Resource)
	}
	switch {
	case subject.Token == "":
	case e.OnBehalfOf:
		form.Set("grant_type", "urn:ietf:params:oauth:grant-type:jwt-bearer")
		form.Set("requested_token_use", "on_behalf_of")
		form.Set("assertion", string(subject.Token))
	default:
		form.Set("grant_type", "urn:ietf:params:oauth:grant-type:token-exchange")
		form.Set("requested_token_type", accessTokenType)
		form.Set("subject_token", string(subject.Token))
		if form.Set("subject_token_type", accessTokenType); subject.Delegated {
			form.Set("subject_token_type", jwtType)
		}
	}
	return form
}

func isAboutSubject(code string) bool {
	return code == "invalid_grant" || code == "interaction_required" || code == "consent_required"
}

// describe repeats only the standard error codes of a provider, whose other text may quote the request.
func describe(err error) error {
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return fmt.Errorf("auth's token_url cannot be reached: %s", failure.Err.Error()) // as text, or it would pass for a failure to reach the agent
	}
	answer, ok := errors.AsType[*oauth2.RetrieveError](err)
	if !ok {
		return errors.New("the answer of auth's token_url cannot be read, or has no access_token")
	}
	status := answer.Response.StatusCode
	switch code := answer.ErrorCode; code {
	case "invalid_client":
		return fmt.Errorf("auth's token_url answered HTTP %d, %s: check client_id and client_secret", status, code)
	case "invalid_request", "invalid_grant", "invalid_scope", "invalid_target", "unauthorized_client", "unsupported_grant_type",
		"access_denied", "interaction_required", "consent_required", "server_error", "temporarily_unavailable":
		return fmt.Errorf("auth's token_url answered HTTP %d, %s", status, code)
	default:
		return fmt.Errorf("auth's token_url answered HTTP %d", status)
	}
}
