package approval

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/sentinel/sentinel/server/internal/fair"
	"github.com/sentinel/sentinel/server/refusal"
	"github.com/sentinel/sentinel/telemetry"
)

const (
	// A page ends before it passes either bound, but has at least one request.
	pageSize, pageBytes = 100, 2 << 20
	// contentCopies is about how often content is held while it is read, escaped and written out.
	contentCopies = 8
)

// Page is some of the pending requests, oldest first.
type Page struct {
	Approvals []*Request `json:"approvals"`
	// Next is the cursor of the next page, if there is one.
	Next string `json:"next_cursor,omitempty"`
}

// Reserve takes memory for what a reader is shown. It may be nil.
type Reserve func(bytes int64) error

// List returns the pending requests after cursor that who may decide, each with its whole content.
func (s *Service) List(ctx context.Context, who Approver, cursor string, reserve Reserve) (Page, error) {
	ctx = fair.As(ctx, fair.Other, who.Name)
	pending, err := find(ctx, s.db.Each, `status = 'pending' AND expires > $1`, s.now().UnixMilli())
	if err != nil {
		return Page{}, refusal.OfStorage(err)
	}
	pending = slices.DeleteFunc(pending, func(r *Request) bool { return r.ID <= cursor })
	gates, err := s.passable(ctx, who, pending)
	if err != nil {
		return Page{}, err
	}
	page, size := Page{Approvals: []*Request{}}, int64(0)
	for _, r := range pending {
		if gates[r.ID] == nil {
			continue
		}
		if size += r.size; len(page.Approvals) == pageSize || len(page.Approvals) > 0 && size > pageBytes {
			page.Next = page.Approvals[len(page.Approvals)-1].ID
			break
		}
		if err := s.readContent(ctx, r, reserve); err != nil {
			return Page{}, err
		}
		if r.Status == Pending {
			page.Approvals = append(page.Approvals, r)
		}
	}
	return page, nil
}

// Get returns one request that who may decide, in whatever status it is.
func (s *Service) Get(ctx context.Context, who Approver, id string, reserve Reserve) (*Request, error) {
	ctx = fair.As(ctx, fair.Other, who.Name)
	r, _, err := s.findFor(ctx, who, id)
	if err != nil {
		return nil, err
	}
	return r, s.readContent(ctx, r, reserve)
}

// readContent reads the status again too, since a request that was decided meanwhile has no content.
func (s *Service) readContent(ctx context.Context, r *Request, reserve Reserve) error {
	if reserve != nil {
		if err := reserve(r.size * contentCopies); err != nil {
			return err
		}
	}
	err := s.db.QueryRow(ctx, `SELECT status, content FROM approvals WHERE id = $1`, r.ID).Scan(&r.Status, &r.Content)
	if errors.Is(err, sql.ErrNoRows) {
		r.Status, err = Expired, nil
	}
	return refusal.OfStorage(err)
}

// findFor returns a request with the gates that who may pass. It answers alike for one that is hidden from them and for none.
func (s *Service) findFor(ctx context.Context, who Approver, id string) (*Request, []int, error) {
	var found []*Request
	var err error
	if strings.HasPrefix(id, IDPrefix) && visibleLine(id) == id && strings.ToValidUTF8(id, "") == id { // PostgreSQL takes only clean text
		if found, err = find(ctx, s.db.Each, `id = $1 AND expires > $2`, id, s.now().UnixMilli()); err != nil {
			return nil, nil, refusal.OfStorage(err)
		}
	}
	gates, err := s.passable(ctx, who, found)
	if err != nil {
		return nil, nil, err
	}
	if gates[id] == nil {
		return nil, nil, refusal.Hinted(refusal.NotFound,
			"No request has this id, or it has expired, or it is not yours to decide. Nobody decides their own call, or one made on their behalf")
	}
	return found[0], gates[id], nil
}

// Decide approves the gates that who may pass, or denies the request. It notes the outcome in record.
func (s *Service) Decide(ctx context.Context, who Approver, id string, approve bool, record *telemetry.Record) (*Request, error) {
	ctx, record.Change = fair.As(context.WithoutCancel(ctx), fair.Other, who.Name), true
	r, gates, err := s.findFor(ctx, who, id)
	if err != nil {
		return nil, err
	}
	r.note(record)
	judged := slices.Clone(r.Gates)
	err = s.db.Write(ctx, func(tx *sql.Tx) error {
		found, err := find(ctx, within(tx), `id = $1 AND expires > $2`, id, s.now().UnixMilli())
		if err != nil {
			return err
		}
		if len(found) == 0 || !slices.EqualFunc(found[0].Gates, judged, func(a, b Gate) bool { return a.is(b.Gate) }) {
			return refusal.Hinted(refusal.Conflict, "Look at the request again: it has just expired, or its approvers have changed")
		}
		r = found[0]
		return r.decide(ctx, tx, who.Name, gates, approve)
	})
	if err != nil {
		return nil, refusal.OfStorage(err)
	}
	if r.note(record); r.Status != Pending {
		s.waiting.wake(r.ID)
	}
	return r, nil
}

func (r *Request) decide(ctx context.Context, tx *sql.Tx, by string, gates []int, approve bool) error {
	if r.Status != Pending {
		return refusal.Hinted(refusal.Conflict, "This request has been decided: it is %s", r.Status)
	}
	if !approve {
		return r.advance(ctx, tx, Denied)
	}
	gates = slices.DeleteFunc(gates, func(i int) bool { return r.Gates[i].ApprovedBy != "" })
	if len(gates) == 0 {
		return refusal.Hinted(refusal.Conflict, "What you may approve has been approved: the request waits for the approvers of another rule")
	}
	for _, i := range gates {
		r.Gates[i].ApprovedBy = visibleLine(by)
	}
	if r.isFullyApproved() {
		return r.advance(ctx, tx, Approved)
	}
	return r.advance(ctx, tx, Pending)
}
