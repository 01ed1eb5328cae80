package push

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/internal/inflight"
	"github.com/sentinel/sentinel/server/internal/symmetric"
	"github.com/sentinel/sentinel/telemetry"
)

const (
	firstRetry   = time.Second
	longestRetry = 5 * time.Minute
	// giveUpAfter counts from when the agent posted the notification.
	giveUpAfter = 12 * time.Hour
)

// errRejected marks an answer that trying again would not change.
var errRejected = errors.New("the webhook will not take it")

// deliverFirst makes one attempt, until sending ends. Its outcome is stored even then. Its error is the database's.
func (r *Relay) deliverFirst(sending context.Context, due delivery) error {
	held := due.lease
	ctx := fair.As(context.WithoutCancel(sending), fair.Deliveries, held.owner)
	// All webhooks together count as one agent, so that they leave room for calls.
	reserved := r.memory.Open(inflight.Holder{Caller: Prefix + held.owner, Agent: Prefix})
	defer reserved.Close()
	if reserved.Reserve(sending, due.bytes) != nil { // which is no failure of the webhook's
		return r.postpone(ctx, held, 0, firstRetry)
	}
	hook, _, err := r.load(ctx, held.secret)
	if err != nil {
		return err
	}
	if passes, err := r.passGate(ctx, hook); err != nil || !passes {
		return cmp.Or(err, r.postpone(ctx, held, 0, firstRetry))
	}
	next, err := r.first(ctx, held.secret)
	if err != nil {
		return err
	}
	reserved.ShrinkTo(int64(len(next.body)))
	// A slow database may have used up the lease, and then another replica is sending.
	leased, cancel := context.WithDeadline(sending, time.UnixMilli(held.until))
	defer cancel()
	status, err := r.checker.Load().post(leased, hook, next)
	switch {
	case err == nil:
		r.recorder.Count(telemetry.WebhookDelivered)
	case r.ctx.Err() != nil:
		return r.postpone(ctx, held, 0, 0)
	case errors.Is(err, errRejected) || errors.Is(err, egress.ErrBlocked) || time.Since(next.received) > giveUpAfter:
		r.giveUp(hook, status, fmt.Errorf("a notification was given up on at attempt %d: %w", next.failures+1, err))
	default:
		r.recorder.Count(telemetry.WebhookRetried)
		wait := min(firstRetry<<min(next.failures, 16), longestRetry)
		time.AfterFunc(wait, r.wakeDispatcher)
		return r.postpone(ctx, held, 1, wait)
	}
	return r.remove(ctx, held, next)
}

func (r *Relay) giveUp(hook *Hook, status int, cause error) {
	r.recorder.Count(telemetry.WebhookGivenUp)
	record := r.recorder.BeginEvent("push/deliver")
	record.Agent, record.Subject, record.Status = hook.agent, hook.to.OwnerName, status
	record.Failure, record.Reason, record.Cause = "webhook_given_up", cause.Error(), cause
	r.recorder.End(record)
}

// post returns the webhook's status, if it gave one.
func (c *Checker) post(ctx context.Context, hook *Hook, next *notification) (int, error) {
	header := http.Header{"Content-Type": {next.mediaType}}
	// By this a receiver knows a notification that comes twice.
	header.Set("X-Sentinel-Delivery", digest(hook.secret)+"-"+strconv.FormatInt(next.number, 10))
	if token := hook.to.Token; token != "" {
		header.Set("X-A2A-Notification-Token", token)
		header.Set("A2A-Notification-Token", token) // as a2a-go 2 calls it
	}
	if hook.to.Authorization != "" {
		header.Set("Authorization", hook.to.Authorization)
	}
	if c.settings.HMACSecret != "" {
		sign(header, []byte(c.settings.HMACSecret), &hook.to, next.body, time.Now())
	}
	status, _, err := c.request(ctx, http.MethodPost, hook.to.URL, header, bytes.NewReader(next.body))
	switch {
	case err != nil || status/100 == 2:
		return status, err
	case status >= http.StatusInternalServerError, status == http.StatusRequestTimeout, status == http.StatusTooEarly, status == http.StatusTooManyRequests:
		return status, fmt.Errorf("the webhook answered HTTP %d", status)
	default:
		return status, fmt.Errorf("%w: HTTP %d", errRejected, status)
	}
}

// sign adds the two signatures. All callers share the secret, so only the second shows whose notification this is.
func sign(header http.Header, secret []byte, to *Webhook, body []byte, now time.Time) {
	stamp := strconv.FormatInt(now.Unix(), 10)
	header.Set("X-Sentinel-Signature", symmetric.Signature(secret, body))
	header.Set("X-Sentinel-Timestamp", stamp)
	header.Set("X-Sentinel-Owner", to.OwnerName)
	// A body is one JSON value, so no body can pose as this preamble and another body.
	preamble := stamp + "\n" + to.URL + "\n" + to.OwnerName + "\n"
	header.Set("X-Sentinel-Bound-Signature", symmetric.Signature(secret, []byte(preamble), body))
}
