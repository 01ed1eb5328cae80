package manage

import (
	"context"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/refusal"
)

// ApprovalsPath is where the management listener takes an ApprovalOrder. The action follows it: list, approve or deny.
const ApprovalsPath = "/api/approvals/"

type (
	// Approval is a request for a person's approval of a call.
	Approval = approval.Request
	// Approvals is a page of those that are pending.
	Approvals = approval.Page
)

// ApprovalOrder is what the operator asks about.
type ApprovalOrder struct {
	ID     string `json:"id,omitempty"`
	Cursor string `json:"cursor,omitempty"`
}

func operatorAsApprover() approval.Approver {
	return approval.Approver{Name: TokenHolder, Operator: true}
}

// ListApprovals returns the pending requests after cursor. They hold callers' content, so only the holder of the token may see them.
func (m *Manager) ListApprovals(ctx context.Context, cursor string) (Approvals, error) {
	return m.Approvals.List(ctx, operatorAsApprover(), cursor, nil)
}

// DecideApproval approves or denies any request, as the holder of the token.
func (m *Manager) DecideApproval(ctx context.Context, id, action string) (decided *Approval, err error) {
	if action != "approve" && action != "deny" {
		return nil, refusal.Hinted(refusal.NotFound, "Approvals have no such action")
	}
	err = m.Audited(TokenHolder, approval.Protocol+"/"+action, func(actor Actor) error {
		decided, err = m.Approvals.Decide(ctx, operatorAsApprover(), id, action == "approve", actor.Record)
		return err
	})
	return decided, err
}

// ServeApprovals answers a request to ApprovalsPath.
func (m *Manager) ServeApprovals(w http.ResponseWriter, r *http.Request) (err error) {
	const maxOrderBytes = 4 << 10
	if hasToken, _ := m.Authenticate(r.Header); !hasToken {
		return m.RefuseAnonymous(approval.Protocol + "/operate")
	}
	var order ApprovalOrder
	if json.NewDecoder(http.MaxBytesReader(w, r.Body, maxOrderBytes)).Decode(&order) != nil {
		return refusal.Hinted(refusal.InvalidRequest, "Send a JSON object, with the id of a request or the cursor of a page")
	}
	var result any
	if action := strings.TrimPrefix(r.URL.Path, ApprovalsPath); action == "list" {
		result, err = m.ListApprovals(r.Context(), order.Cursor)
	} else {
		result, err = m.DecideApproval(r.Context(), order.ID, action)
	}
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	encoder := json.NewEncoder(w)
	encoder.SetEscapeHTML(false) // or a call full of < would grow past what Ask reads
	_ = encoder.Encode(result)   // a client that has left needs no answer
	return nil
}
