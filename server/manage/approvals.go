package manage

import (
	"context"

	"github.com/sentinel/sentinel/server/internal/approval"
	"github.com/sentinel/sentinel/server/refusal"
)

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

func (m *Manager) approvalActions() map[string]action {
	decide := func(verdict string) action {
		return actionOf(func(ctx context.Context, order ApprovalOrder) (*Approval, error) {
			return m.DecideApproval(ctx, order.ID, verdict)
		})
	}
	return map[string]action{
		"approvals/list": actionOf(func(ctx context.Context, order ApprovalOrder) (Approvals, error) {
			return m.ListApprovals(ctx, order.Cursor)
		}),
		"approvals/approve": decide("approve"), "approvals/deny": decide("deny"),
	}
}
