package push

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/internal/safetext"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	requestTimeout = 10 * time.Second
	maxURLLength   = 2048
	maxSecretBytes = 32 << 10 // as a caller's own token
	maxAnswerBytes = 4 << 10
)

// Checker applies one configuration's security.push.
type Checker struct {
	settings config.Push
	guard    *egress.Guard
	client   *http.Client
}

// NewChecker returns the checker of settings.
func NewChecker(settings config.Push) *Checker { return newChecker(settings, egress.Rules{}) }

func newChecker(settings config.Push, rules egress.Rules) *Checker {
	rules.Exempt, rules.AllowInternal = settings.AllowedDomains, !settings.BlockPrivateNetworks
	if !settings.RequireHTTPS {
		rules.PlainHTTP = egress.HTTPAnywhere
	}
	guard := egress.NewGuard(rules)
	return &Checker{settings: settings, guard: guard, client: guard.Client(egress.Caps{Timeout: requestTimeout})}
}

// Check judges a webhook that a caller registers. Its error is a refusal.
func (c *Checker) Check(ctx context.Context, webhook *a2a.PushConfig) error {
	for _, secret := range []string{webhook.Token, webhook.Authorization} {
		if len(secret) > maxSecretBytes || !httpguts.ValidHeaderFieldValue(secret) {
			return refusal.Hinted(refusal.InvalidRequest, "Give a push token and credentials that fit a header: one line of at most %d bytes", maxSecretBytes)
		}
	}
	// URL parsers disagree on these characters, and the agent's must find the host that was checked.
	unusual := func(r rune) bool { return r <= ' ' || r > '~' || r == '\\' || r == '"' }
	target, err := url.Parse(webhook.URL)
	if err != nil || len(webhook.URL) > maxURLLength || strings.ContainsFunc(webhook.URL, unusual) {
		return refusal.Hinted(refusal.SSRFBlocked, "Give a plain URL of at most %d bytes, with any unusual character percent-encoded", maxURLLength)
	}
	switch err := c.guard.Check(ctx, target); {
	case errors.Is(err, egress.ErrBlocked) && target.Scheme == "http" && c.settings.RequireHTTPS:
		return refusal.Hinted(refusal.SSRFBlocked, "Use a public https URL. Plain http needs security.push.require_https: false, "+
			"and an internal host security.push.allowed_domains (%v)", err)
	case errors.Is(err, egress.ErrBlocked):
		return refusal.Hinted(refusal.SSRFBlocked, "Use a public https URL or configure security.push.allowed_domains (%v)", err)
	case err != nil && c.settings.DNSFailPolicy != config.Allow:
		return &refusal.Error{Reason: refusal.SSRFBlocked, Hint: "Use a URL whose host name resolves", Cause: err}
	}
	if c.settings.RequireChallenge {
		if err := c.challenge(ctx, target); err != nil {
			return &refusal.Error{Reason: refusal.SSRFBlocked, Hint: "Make the webhook answer a GET with its validationToken query parameter as the body", Cause: err}
		}
	}
	return nil
}

// challenge shows that the URL is meant to be a webhook.
func (c *Checker) challenge(ctx context.Context, target *url.URL) error {
	token, asked := rand.Text(), *target
	asked.RawQuery = strings.TrimPrefix(asked.RawQuery+"&validationToken="+token, "&")
	status, answer, err := c.request(ctx, http.MethodGet, asked.String(), http.Header{}, nil)
	if err == nil && (status/100 != 2 || strings.TrimSpace(string(answer)) != token) {
		err = fmt.Errorf("the webhook answered the challenge with HTTP %d, and not with the token", status)
	}
	return err
}

// request makes one call through the guard, and follows no redirect. Its error lacks the URL, which may be a secret.
func (c *Checker) request(ctx context.Context, method, target string, header http.Header, body io.Reader) (status int, answer []byte, err error) {
	defer func() { err = safetext.WithoutURL(err) }()
	req, err := http.NewRequestWithContext(ctx, method, target, body)
	if err != nil {
		return 0, nil, err
	}
	req.Header = header
	req.Header.Set("User-Agent", "sentinel")
	resp, err := c.client.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	answer, _ = io.ReadAll(io.LimitReader(resp.Body, maxAnswerBytes)) // the status has been given
	return resp.StatusCode, answer, nil
}
