package console

import (
	"github.com/sentinel/sentinel/server/identity"
	"github.com/sentinel/sentinel/server/identity/directory"
	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/internal/frontend"
	"github.com/sentinel/sentinel/server/refusal"
)

// showApprovals needs the token even to read, since it shows what callers sent.
func (c *Console) showApprovals(r *request) error {
	if !r.Unlocked {
		return c.askForToken(r, "Approvals")
	}
	page, err := c.manager.ListApprovals(r.http.Context(), r.Form.Get("cursor"))
	if err != nil {
		return err
	}
	return c.show(r, "Approvals", "approvals", page)
}

func (c *Console) decideApproval(r *request) error {
	if !r.Unlocked {
		return c.refuseLocked(r, approval.Protocol+"/operate")
	}
	if !r.Form.Has("action") {
		return c.showApprovals(r)
	}
	decided, err := c.manager.DecideApproval(r.http.Context(), r.Form.Get("id"), r.Form.Get("action"))
	if err != nil {
		return err
	}
	return r.decided(decided)
}

func (r *request) decided(call *approval.Request) error {
	if call.Status == approval.Pending {
		return r.done("You have approved %s. It waits for the approvers of another rule.", call.ID)
	}
	return r.done("%s is %s.", call.ID, call.Status)
}

// reviewer is one of identity's users, on a request for the approvals page. An admin may decide any request but their own.
type reviewer struct {
	console *Console
	people  *identity.Service
	visit   *frontend.Request
	user    *directory.User
	isAdmin bool
}

func (by reviewer) asApprover(r *request) (approval.Approver, error) {
	callers, err := by.people.CallersOf(r.http.Context(), by.user)
	return approval.Approver{Name: string(by.user.ID), Operator: by.isAdmin, Callers: callers}, refusal.OfStorage(err)
}

func (by reviewer) show(r *request) error {
	who, err := by.asApprover(r)
	if err != nil {
		return err
	}
	page, err := by.console.manager.Approvals.List(r.http.Context(), who, r.Form.Get("cursor"), by.visit.Borrow)
	if err != nil {
		return err
	}
	return by.console.show(r, "Approvals", "approvals", page)
}

func (by reviewer) decide(r *request) error {
	action, record := r.Form.Get("action"), by.visit.Record
	if action != "approve" && action != "deny" {
		return unknownAction()
	}
	who, err := by.asApprover(r)
	if err != nil {
		return err
	}
	record.Operation = approval.Protocol + "/" + action
	decided, err := by.console.manager.Approvals.Decide(r.http.Context(), who, r.Form.Get("id"), action == "approve", record)
	if err != nil {
		return err
	}
	return r.decided(decided)
}
