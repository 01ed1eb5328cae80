package push

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"slices"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/refusal"
)

const (
	// maxRestored bounds the lookups that one answer can cause.
	maxRestored = 4 * maxHooks
	redacted    = "redacted"
)

var (
	anySecret = regexp.MustCompile(secretPattern)
	// relayBase is what comes before the secret in a relay URL. It allows for JSON writers that escape slashes.
	relayBase = regexp.MustCompile(`https?:\\?/\\?/[^"\s/]+(?:/[^"\s:]*)?/push\\?/$`)
)

// RestoreFor takes the secrets of relay URLs out of what an agent says to the caller with these auth.Caller.Owners.
// The caller's own relay URLs become the URLs that it gave. Any other secret that is real becomes "redacted".
func (r *Relay) RestoreFor(ctx context.Context, owners []string, answer []byte) ([]byte, error) {
	return r.restore(ctx, owners[0], answer, func(hook *Hook) bool { return slices.Contains(owners, string(hook.to.Owner)) })
}

// restore need not escape a URL for JSON, since it has passed the Checker.
func (r *Relay) restore(ctx context.Context, reader string, answer []byte, mayRead func(*Hook) bool) ([]byte, error) {
	if !bytes.Contains(answer, []byte(secretPrefix)) {
		return answer, nil
	}
	matches := anySecret.FindAllIndex(answer, maxRestored+1)
	if len(matches) > maxRestored { // or lookalikes in a caller's own text could push a real one past the bound
		return nil, fmt.Errorf("it shows more than %d relay URLs", maxRestored)
	}
	ctx = fair.As(ctx, fair.Webhooks, reader)
	var restored []byte
	done := 0
	for _, match := range matches {
		start, end := match[0], match[1]
		hook, _, err := r.load(ctx, string(answer[start:end]))
		if errors.Is(err, sql.ErrNoRows) {
			continue
		}
		if err != nil {
			return nil, refusal.OfStorage(err)
		}
		shown, from := redacted, max(done, start-maxURLLength)
		if base := relayBase.FindIndex(answer[from:start]); base != nil && mayRead(hook) {
			shown, start = hook.to.URL, from+base[0]
		}
		if restored == nil {
			restored = make([]byte, 0, len(answer)+len(matches)*maxURLLength)
		}
		restored, done = append(append(restored, answer[done:start]...), shown...), end
	}
	if restored == nil {
		return answer, nil
	}
	return append(restored, answer[done:]...), nil
}
