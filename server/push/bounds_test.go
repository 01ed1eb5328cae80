package push

import (
	"errors"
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

func TestFailingWebhooksLeaveRoomInTheQueues(t *testing.T) {
	for name, c := range map[string]struct {
		owner         string
		queued, bytes int64
	}{
		"a caller's count": {"alice", maxQueuedPerOwner / 2, 0}, "a caller's bytes": {"alice", 1, maxQueuedOwnerBytes / 2},
		"everyone's count": {"bob", maxQueuedInAll / 2, 0}, "everyone's bytes": {"bob", 1, maxQueuedBytesInAll / 2},
	} {
		relay, _ := newRelay(t)
		filled, failing, working := open(t, relay, ""), open(t, relay, ""), open(t, relay, "")
		_, err := relay.db.Exec(t.Context(), `UPDATE push_hooks SET owner = $2, queued = $3, queued_bytes = $4, due = 1 WHERE id = $1`,
			filled.secret, digest(c.owner), c.queued, c.bytes)
		h.Must(t, err)
		_, err = relay.db.Exec(t.Context(), `UPDATE push_hooks SET failures = 1 WHERE id = $1`, failing.secret)
		h.Must(t, errors.Join(err, relay.backlog.count(t.Context(), relay.db)))
		accepts := func(hook *Hook) bool { return relay.Accept(t.Context(), hook, "application/json", []byte("{}")) == nil }
		h.Equal(t, name+", for a failing webhook", accepts(failing), false)
		for queued := range shortQueue + 1 {
			h.Equal(t, name+", for a working one", accepts(working), queued < shortQueue)
		}
	}
	one := amount{1, 1}
	h.Equal(t, "past everyone's count", hasRoom(one, one, amount{maxQueuedInAll + 1, 1}, false), false)
	h.Equal(t, "past everyone's bytes", hasRoom(one, one, amount{1, maxQueuedBytesInAll + 1}, false), false)
}

func TestAHostNameIsBounded(t *testing.T) {
	checker := new(network).checker("allow")
	for over, refused := range []bool{false, true} {
		host := strings.Repeat("a.", 125) + strings.Repeat("b", 3+over)
		h.Equal(t, "refused", checker.Check(t.Context(), &a2a.PushConfig{URL: "https://" + host}) != nil, refused)
	}
}
