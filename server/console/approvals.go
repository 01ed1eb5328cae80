package console

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/refusal"
)

// ticketLife is how long the approvals page goes on without the management token being entered again.
const ticketLife = 15 * time.Minute

// approvalsPage is the same for the operator, an admin and an approver.
type approvalsPage struct {
	approval.Page
	// Action is where its forms go, and FormToken shows that one came from this page.
	Action, FormToken string
	// Decided is the request that was just approved or denied.
	Decided *approval.Request
}

// serveOperatorsApprovals needs the token even to read. With no cookie to keep it in, each form carries a ticket in its place.
func (c *Console) serveOperatorsApprovals(r *request) (err error) {
	ctx, page := r.http.Context(), approvalsPage{Action: r.Base + "/approvals"}
	inHeader, _ := c.manager.Authenticate(r.http.Header)
	switch isPost := r.http.Method == http.MethodPost; {
	case inHeader, isPost && c.manager.IsToken(r.Form.Get("token")):
		page.FormToken = c.ticket(time.Now().Add(ticketLife).Unix())
	case isPost && c.isTicket(r.Form.Get("form_token")):
		page.FormToken = r.Form.Get("form_token")
	case isPost:
		return c.manager.RefuseAnonymous(approval.Protocol + "/operate")
	default:
		r.Section = "Approvals"
		r.answer(http.StatusOK, htmlType, c.render(r, "approvals-locked", c.manager.State().Config.MCP.Auth.Token != ""))
		return nil
	}
	if action := r.verdict(); action != "" {
		if page.Decided, err = c.manager.DecideApproval(ctx, r.Form.Get("id"), action); err != nil {
			return err
		}
	}
	if page.Page, err = c.manager.ListApprovals(ctx, r.Form.Get("cursor")); err != nil {
		return err
	}
	return c.show(r, "Approvals", "approvals", page)
}

// verdict is what a form asks to be done with a request, or "" if it only reads.
func (r *request) verdict() string {
	if r.http.Method != http.MethodPost {
		return ""
	}
	return r.Form.Get("action")
}

// ticket is good until a Unix time, for this process, and while the token stays the same.
func (c *Console) ticket(until int64) string {
	mac := hmac.New(sha256.New, []byte(c.ticketKey))
	_, _ = fmt.Fprintf(mac, "%d %s", until, string(c.manager.State().Config.MCP.Auth.Token))
	return fmt.Sprintf("%d.%x", until, mac.Sum(nil))
}

func (c *Console) isTicket(given string) bool {
	digits, _, _ := strings.Cut(given, ".")
	until, _ := strconv.ParseInt(digits, 10, 64)
	return time.Now().Unix() < until && hmac.Equal([]byte(given), []byte(c.ticket(until)))
}

// serveAdminsApprovals lets an admin decide any request but their own.
func (c *Console) serveAdminsApprovals(r *request) error {
	page, err := c.review(r, r.Admin.reviewer)
	if err != nil {
		return err
	}
	page.Action, page.FormToken = r.Base+"/approvals", r.Admin.FormToken()
	return c.show(r, "Approvals", "approvals", page)
}

// reviewer is one of identity's users, on a request for the approvals page.
type reviewer struct {
	people  *identity.Service
	visit   *frontend.Request
	user    *directory.User
	isAdmin bool
}

// review does what a reviewer's form asks, and lists what is left for them.
func (c *Console) review(r *request, by reviewer) (page approvalsPage, err error) {
	ctx, record := r.http.Context(), by.visit.Record
	who := approval.Approver{Name: string(by.user.ID), Operator: by.isAdmin}
	if who.Callers, err = by.people.CallersOf(ctx, by.user); err != nil {
		return page, refusal.OfStorage(err)
	}
	switch action := r.verdict(); action {
	case "":
		record.Change = false
	case "approve", "deny":
		record.Operation = approval.Protocol + "/" + action
		if page.Decided, err = c.manager.Approvals.Decide(ctx, who, r.Form.Get("id"), action == "approve", record); err != nil {
			return page, err
		}
	default:
		return page, unknownAction()
	}
	page.Page, err = c.manager.Approvals.List(ctx, who, r.Form.Get("cursor"), by.visit.Borrow)
	return page, err
}
