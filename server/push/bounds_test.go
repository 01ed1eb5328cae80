package push

import (
	"fmt"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/a2a"
	h "github.com/sentinel/sentinel/test/harness"
)

func TestTheBoundsOfAWebhook(t *testing.T) {
	for cause, webhook := range map[string]func(over int) a2a.PushConfig{
		"at most 2048 bytes": func(over int) a2a.PushConfig {
			return a2a.PushConfig{URL: hookURL + strings.Repeat("a", maxURLLength-len(hookURL)+over)}
		},
		"at most 32768 bytes": func(over int) a2a.PushConfig {
			return a2a.PushConfig{URL: hookURL, Authorization: strings.Repeat("a", maxSecretBytes+over)}
		},
	} {
		checker := new(network).checker("allow")
		h.Must(t, checker.Check(t.Context(), new(webhook(0))))
		h.Contains(t, fmt.Sprint(checker.Check(t.Context(), new(webhook(1)))), cause)
	}
}

func TestTheBoundsOfTheOutbox(t *testing.T) {
	for name, c := range map[string]struct {
		onOther       bool
		queued, bytes int
	}{
		"a webhook's bytes": {false, 1, maxQueuedBytes - 2},
		"a caller's count":  {true, maxQueuedPerOwner - 1, 0},
		"a caller's bytes":  {true, 1, maxQueuedOwnerBytes - 2},
	} {
		relay, _ := newRelay(t)
		hook := open(t, relay, "")
		filled := hook
		if c.onOther {
			filled = open(t, relay, "")
		}
		_, err := relay.db.Exec(t.Context(), `UPDATE push_hooks SET queued = $2, queued_bytes = $3, due = $4 WHERE id = $1`,
			filled.secret, c.queued, c.bytes, int64(1)<<60)
		h.Must(t, err)
		h.Equal(t, name, relay.Accept(t.Context(), hook, "application/json", []byte("{}")), nil)
		h.Contains(t, fmt.Sprint(relay.Accept(t.Context(), hook, "application/json", []byte("{}"))), "too many notifications")
	}
}

func TestTheBoundsOfDeliveries(t *testing.T) {
	relay, _ := newRelay(t)
	taken := 0
	for owner := range maxWorkers {
		for range maxWorkersPerOwner + 1 {
			if relay.takeWorker(fmt.Sprint(owner)) {
				taken++
			}
		}
		h.Equal(t, "workers", taken, min((owner+1)*maxWorkersPerOwner, maxWorkers))
	}
	relay.returnWorker("0")
	h.Equal(t, "a returned worker is taken", relay.takeWorker("another"), true)
}

func TestAHostNameIsBounded(t *testing.T) {
	checker := new(network).checker("allow")
	for over, refused := range []bool{false, true} {
		host := strings.Repeat("a.", 125) + strings.Repeat("b", 3+over)
		h.Equal(t, "refused", checker.Check(t.Context(), &a2a.PushConfig{URL: "https://" + host}) != nil, refused)
	}
}
