package agents

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/a2a"
	"github.com/sentinel/sentinel/server/cards"
	"github.com/sentinel/sentinel/server/egress"
)

// statusError is an answer other than a card, from an agent that is there.
type statusError struct {
	path   string
	status int
}

func (e statusError) Error() string { return fmt.Sprintf("GET %s gave HTTP %d", e.path, e.status) }

func (a *Agent) fetchCards(ctx context.Context) (*cards.VerifiedCard, error) {
	ctx, cancel := context.WithTimeout(ctx, a.Config.Timeout)
	defer cancel()
	if a.Config.CardPath != "" {
		return a.fetchCardsAt(ctx, a.Config.CardPath)
	}
	found, err := a.fetchCardsAt(ctx, a2a.CardPath)
	if refused, ok := errors.AsType[statusError](err); !ok || refused.status >= http.StatusInternalServerError {
		return found, err
	}
	found, legacyErr := a.fetchCardsAt(ctx, a2a.LegacyCardPath)
	if legacyErr != nil {
		return nil, fmt.Errorf("%w, and %w", err, legacyErr)
	}
	return found, nil
}

func (a *Agent) fetchCardsAt(ctx context.Context, path string) (*cards.VerifiedCard, error) {
	current, varies, err := a.fetchCard(ctx, path, a2a.V1)
	if err != nil {
		return nil, err
	}
	var legacy []byte
	if varies {
		legacy, _, err = a.fetchCard(ctx, path, a2a.V03)
		if refused, ok := errors.AsType[statusError](err); ok && refused.status < http.StatusInternalServerError {
			legacy = nil // the agent has nothing for 0.3
		} else if err != nil {
			return nil, err
		}
	}
	return a.verifier.Verify(ctx, current, legacy)
}

// fetchCard also reports whether the agent says that its card depends on the version.
func (a *Agent) fetchCard(ctx context.Context, path string, version a2a.Version) ([]byte, bool, error) {
	address := a.base.Scheme + "://" + a.base.Host + strings.TrimRight(a.base.EscapedPath(), "/") + path
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, http.NoBody)
	if err != nil {
		return nil, false, err
	}
	req.Header.Set("Accept", "application/json")
	if version == a2a.V1 {
		req.Header.Set(a2a.VersionHeader, string(version))
	}
	resp, err := a.Do(req)
	if err != nil {
		return nil, false, err
	}
	defer resp.Body.Close()
	if resp.StatusCode != http.StatusOK {
		return nil, false, statusError{req.URL.Path, resp.StatusCode}
	}
	raw, err := egress.ReadAll(resp.Body, cards.MaxSize)
	if err != nil {
		return nil, false, fmt.Errorf("read the card: %w", err)
	}
	vary := strings.ToLower(strings.Join(resp.Header.Values("Vary"), ","))
	return raw, strings.Contains(vary, strings.ToLower(a2a.VersionHeader)), nil
}
