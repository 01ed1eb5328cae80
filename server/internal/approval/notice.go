package approval

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/egress"
	"github.com/sentinel/sentinel/server/internal/safetext"
	"github.com/sentinel/sentinel/server/internal/symmetric"
)

const (
	maxQueuedNotices = 1024
	noticeSenders    = 4
	noticeTimeout    = 10 * time.Second
	// A notice is tried noticeAttempts times, with noticePause between them.
	noticeAttempts, noticePause = 3, 2 * time.Second
)

// notice says that a request waits. It holds nothing that a caller wrote.
type notice struct {
	Event   string    `json:"event"`
	ID      string    `json:"id"`
	Agent   string    `json:"agent"`
	Gates   []Gate    `json:"gates"`
	Expires time.Time `json:"expires_at"`
	URL     string    `json:"url,omitempty"`
	// Timestamp is in the body so that the signature covers it.
	Timestamp int64 `json:"timestamp"`
}

// notify never makes a call wait.
func (s *Service) notify(r *Request) {
	settings := s.settings.Load()
	if settings.NotifyURL == "" {
		return
	}
	waiting := slices.DeleteFunc(slices.Clone(r.Gates), func(gate Gate) bool { return gate.ApprovedBy != "" })
	select {
	case s.notices <- notice{Event: "approval_requested", ID: r.ID, Agent: r.Agent, Gates: waiting, Expires: r.Expires, URL: settings.link}:
	default:
		s.log.Warn("approval_notice_lost", "approval_id", r.ID, "error", "too many notices are waiting")
	}
}

func (s *Service) sendNotices() {
	client := egress.Trusted(nil)
	defer client.CloseIdleConnections()
	for {
		select {
		case <-s.life.Done():
			return
		case next := <-s.notices:
			if err := s.deliver(client, next); err != nil {
				s.log.Warn("approval_notice_lost", "approval_id", next.ID, "error", err)
			}
		}
	}
}

func (s *Service) deliver(client *http.Client, n notice) error {
	for attempt := 1; ; attempt++ {
		err := s.post(client, n)
		if err == nil || attempt == noticeAttempts {
			return err
		}
		select {
		case <-s.life.Done():
			return err
		case <-time.After(noticePause):
		}
	}
}

func (s *Service) post(client *http.Client, n notice) error {
	settings := s.settings.Load()
	if settings.NotifyURL == "" { // a reload has taken it out
		return nil
	}
	ctx, cancel := context.WithTimeout(s.life, noticeTimeout)
	defer cancel()
	n.Timestamp = s.now().Unix()
	body := encode(n)
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, string(settings.NotifyURL), strings.NewReader(body))
	if err != nil {
		return safetext.WithoutURL(err)
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("X-Sentinel-Signature", symmetric.Signature([]byte(settings.NotifySecret), []byte(body)))
	resp, err := client.Do(req)
	if err != nil {
		return safetext.WithoutURL(err)
	}
	defer resp.Body.Close()
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("notify_url answered HTTP %d", resp.StatusCode)
	}
	return nil
}
