package approval

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"database/sql"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/refusal"
)

// Present shows a call to the service, and returns the request that it belongs to, which is new if there was none.
// If that is Used, this call has used the approval and may go on. Otherwise it is Pending or Denied.
// The result is nil if the call has no gates and no request. An error is a refusal.
func (s *Service) Present(ctx context.Context, call *Call) (*Request, error) {
	binding, err := call.binding()
	if err != nil {
		return nil, refusal.Caused(refusal.Internal, err)
	}
	content, err := call.content()
	if err != nil {
		return nil, refusal.Caused(refusal.Internal, err)
	}
	if len(content) > maxCallerBytes {
		return nil, refusal.Hinted(refusal.BodyTooLarge, "Send less: this call needs approval, and approvers are shown at most %d bytes", maxCallerBytes)
	}
	p := &presentation{Call: call, service: s, now: s.now(), binding: binding, content: content}
	p.account = fmt.Sprintf("%x", sha256.Sum256([]byte(call.Account)))
	// A caller who leaves during the commit must not lose an approval without anyone knowing.
	ctx = fair.As(context.WithoutCancel(ctx), fair.Other, call.Account)
	if err := s.db.Write(ctx, func(tx *sql.Tx) error { return p.run(ctx, tx) }); err != nil {
		return nil, refusal.OfStorage(err)
	}
	switch {
	case p.asked:
		s.audit("requested", p.request)
		s.notify(p.request)
	case p.request != nil && p.request.Status == Used:
		s.audit("used", p.request)
		s.waiting.wake(p.request.ID)
	}
	return p.request, nil
}

// presentation is the transaction of one Present.
type presentation struct {
	*Call
	service                   *Service
	now                       time.Time
	binding, account, content string

	request *Request
	// asked is set if approvers have something new to decide.
	asked bool
}

func (p *presentation) run(ctx context.Context, tx *sql.Tx) error {
	found, err := find(ctx, within(tx), `binding = $1 AND expires > $2`, p.binding, p.now.UnixMilli())
	if err != nil {
		return err
	}
	// There are several if an approval was given back after a second call had asked for its own.
	for _, status := range []Status{Denied, Approved, Pending} {
		if i := slices.IndexFunc(found, func(r *Request) bool { return r.Status == status }); i >= 0 {
			p.request = found[i]
			return p.resume(ctx, tx)
		}
	}
	if len(p.Gates) == 0 {
		return nil
	}
	return p.open(ctx, tx)
}

// resume goes on with a request under the gates that the call has now.
func (p *presentation) resume(ctx context.Context, tx *sql.Tx) error {
	r := p.request
	if r.Status == Denied {
		return nil
	}
	before := len(r.Gates)
	switch p.asked = r.setGates(p.Gates); {
	case r.isFullyApproved():
		return r.advance(ctx, tx, Used)
	case !p.asked && len(r.Gates) == before:
		return nil
	case r.Status == Approved: // its content was dropped
		if err := p.checkRoom(ctx, tx); err != nil {
			return err
		}
		if _, err := tx.ExecContext(ctx, `UPDATE approvals SET content = $1, size = $2 WHERE id = $3`, p.content, len(p.content), r.ID); err != nil {
			return err
		}
	}
	return r.advance(ctx, tx, Pending)
}

func (p *presentation) open(ctx context.Context, tx *sql.Tx) error {
	settings, sent := p.service.settings.Load(), p.Sent
	r := &Request{
		ID:     fmt.Sprintf("%s%011x%s", IDPrefix, p.now.UnixMilli(), strings.ToLower(rand.Text())), // so that ids sort by age
		Status: Pending, Expires: p.now.Add(settings.TTL).Truncate(time.Millisecond).UTC(),
		Summary: Summary{
			Agent: p.Agent.Name, Operation: visibleLine(string(sent.Operation)),
			Tenant: visibleLine(sent.Tenant), TaskID: visibleLine(sent.TaskID), ContextID: visibleLine(sent.ContextID),
			Caller: settings.personOf(p.Caller, p.OnBehalfOf).visible(), Via: visibleLines(p.Via), Created: p.now.Truncate(time.Millisecond).UTC(),
		},
	}
	p.request, p.asked = r, r.setGates(p.Gates)
	if err := p.checkRoom(ctx, tx); err != nil {
		return err
	}
	verified := 0
	if p.Caller.Verified {
		verified = 1
	}
	_, err := tx.ExecContext(ctx, `INSERT INTO approvals (id, binding, account, verified, status, expires, size, gates, summary, content)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)`,
		r.ID, p.binding, p.account, verified, string(r.Status), r.Expires.UnixMilli(), len(p.content), encode(r.Gates), encode(r.Summary), p.content)
	return err
}

// GiveBack makes an approval good again, after the call that used it was refused before its agent saw it.
func (s *Service) GiveBack(ctx context.Context, used *Request) {
	ctx = context.WithoutCancel(ctx)
	if err := s.db.Write(ctx, func(tx *sql.Tx) error { return used.advance(ctx, tx, Approved) }); err != nil {
		s.log.Warn("approval_not_given_back", "approval_id", used.ID, "error", err)
		return
	}
	s.audit("given_back", used)
}
