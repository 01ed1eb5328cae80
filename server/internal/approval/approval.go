// Package approval keeps the requests for a person's approval, and the calls that wait for them.
//
// An approval covers one call of one caller, as its approvers saw it, and is used once across replicas and
// restarts. Rego decides who may see and decide a request. Requests, their bytes and waiting calls are bounded
// for each caller and in total. A call's content is stored only while someone still has to read it.
package approval

import (
	"context"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/open-policy-agent/opa/v1/rego"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/store"
	"github.com/sentinel/sentinel/telemetry"
)

const (
	// Protocol names approvals in records.
	Protocol = "approval"
	// Path is where the main listener serves approvers.
	Path = "/approvals"
	// PagePath is where it serves their browsers.
	PagePath = Path + "/review"
	// IDPrefix starts the id of every request.
	IDPrefix = "apr_"
)

// Service is the approvals of one gateway. It outlives reloads, and is safe for concurrent use.
type Service struct {
	life     context.Context
	db       *store.DB
	recorder *telemetry.Recorder
	log      *slog.Logger
	now      func() time.Time

	settings atomic.Pointer[settings]
	rules    func() (rego.PreparedEvalQuery, error)
	waiting  waiters
	notices  chan notice
}

// settings is what the service needs of a configuration.
type settings struct {
	config.Approvals
	// maxWaiting leaves most of the listener's places to calls that need no approval.
	maxWaiting int
	// link is where a notice sends approvers, or "".
	link string
	// prefixes are those of names, by issuer.
	prefixes map[string]string
}

// New returns a service whose calls stop waiting when life ends. Call Use, and then Run.
func New(life context.Context, db *store.DB, recorder *telemetry.Recorder, log *slog.Logger) *Service {
	return &Service{
		life: life, db: db, recorder: recorder, log: log, now: time.Now,
		rules: sync.OnceValues(prepareRules), notices: make(chan notice, maxQueuedNotices),
	}
}

// Use puts a configuration in force. Open requests keep their expiry.
func (s *Service) Use(cfg *config.Config) {
	const listenerShare = 4
	next := &settings{Approvals: cfg.Security.Approvals, prefixes: map[string]string{}}
	next.maxWaiting = min(next.MaxTotal, max(cfg.Listen.MaxConnections/listenerShare, 1))
	if cfg.Identity != nil {
		next.link = cfg.ExternalURL + PagePath
	}
	for _, scheme := range cfg.Security.Auth.Schemes {
		if scheme.JWT != nil {
			next.prefixes[scheme.JWT.Issuer] = scheme.JWT.Prefix
		}
	}
	s.settings.Store(next)
}

// Run sends notices and removes what has expired, until the service's life ends.
func (s *Service) Run() {
	var senders sync.WaitGroup
	defer senders.Wait()
	for range noticeSenders {
		senders.Go(s.sendNotices)
	}
	s.sweepRegularly()
}

// audit records a step that the gateway takes for a request's caller. Sampling never drops it.
func (s *Service) audit(step string, r *Request) {
	record := s.recorder.BeginEvent(Protocol + "/" + step)
	defer s.recorder.End(record)
	record.Protocol, record.Change = Protocol, true
	record.Subject, record.Email, record.CallingAgent = r.Caller.Subject, r.Caller.Email, strings.Join(r.Via, " ")
	r.note(record)
}
