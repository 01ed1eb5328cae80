package frontend

import (
	"encoding/json"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/internal/pipeline"
	"github.com/sentinel/sentinel/server/refusal"
)

// approvalRoute is a path of the approvers' API.
type approvalRoute struct {
	method, pattern, action, id string
}

// findApprovalRoute takes no request that is a REST call to the default agent under the tenant "approvals".
func findApprovalRoute(r *http.Request) (approvalRoute, bool) {
	below, ok := strings.CutPrefix(r.URL.Path, approval.Path)
	if !ok || below != "" && below[0] != '/' {
		return approvalRoute{}, false
	}
	id, action, _ := strings.Cut(strings.Trim(below, "/"), "/")
	switch isID := strings.HasPrefix(id, approval.IDPrefix); {
	case id == "":
		return approvalRoute{http.MethodGet, approval.Path, "list", ""}, true
	case action == "":
		return approvalRoute{http.MethodGet, approval.Path + "/{id}", "get", id}, isID
	case action == "approve", action == "deny":
		return approvalRoute{http.MethodPost, approval.Path + "/{id}/" + action, action, id}, isID || r.Method == http.MethodPost
	default:
		return approvalRoute{}, false
	}
}

// serveApprovals reads no cookie, so no other site can act in an approver's name.
func (rt *router) serveApprovals(route approvalRoute, w http.ResponseWriter, r *http.Request) {
	x := rt.begin(w, r)
	x.Record.Protocol, x.Record.ResourceType = approval.Protocol, approval.Protocol
	x.Record.Route, x.Record.Operation = route.pattern, approval.Protocol+"/"+route.action
	w.Header().Set("Cache-Control", "no-store")
	x.serve(func() error {
		if err := x.checkHost(r, x.Client); err != nil {
			return err
		}
		if route.action == "list" && x.cfg.Identity != nil && r.Header["Authorization"] == nil && strings.Contains(r.Header.Get("Accept"), "text/html") {
			return x.sendToApprovalPage()
		}
		return x.runApprovals(route)
	})
}

func (x *exchange) sendToApprovalPage() error {
	if err := x.LimitAddress(); err != nil {
		return err
	}
	return x.answer(pipeline.Answer{Status: http.StatusSeeOther, Header: http.Header{"Location": {x.cfg.ExternalURL + approval.PagePath}}})
}

func (x *exchange) runApprovals(route approvalRoute) error {
	caller, err := x.AdmitCaller(x.Authenticate)
	switch {
	case err != nil:
		return err
	case x.r.Method != route.method:
		return &refusal.Error{Reason: refusal.MethodNotAllowed, Allow: route.method}
	case caller.Anonymous():
		return refusal.New(refusal.AuthRequired)
	case !caller.Verified:
		return refusal.Hinted(refusal.Forbidden, "Only a verified caller can approve. Send a credential that the gateway checks, or ask the operator")
	}
	who := approval.Approver{Name: caller.Subject, Callers: []*auth.Caller{caller}}
	if x.Record.EndUser != "" {
		who.OnBehalfOf = []string{x.Record.EndUser}
	}
	var result any
	switch ctx := x.r.Context(); route.action {
	case "list":
		result, err = x.Approvals.List(ctx, who, x.r.URL.Query().Get("cursor"), x.Borrow)
	case "get":
		result, err = x.Approvals.Get(ctx, who, route.id, x.Borrow)
	default:
		result, err = x.Approvals.Decide(ctx, who, route.id, route.action == "approve", x.Record)
	}
	if err != nil {
		return err
	}
	body, _ := json.Marshal(result) // plain values cannot fail
	x.Memory.ShrinkTo(int64(len(body)))
	return x.answer(pipeline.Answer{Status: http.StatusOK, Header: http.Header{"Content-Type": {"application/json"}}, Body: append(body, '\n')})
}
