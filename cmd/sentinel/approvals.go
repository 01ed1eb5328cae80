package main

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/manage"
)

const exampleApprovalID = "apr_1a2b3c4d5e6fw2k7qkzr3vmxj4ybnc6dtgha5"

func newApprovalsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "approvals",
		Short:   "List, approve and deny the calls that wait for a person",
		Example: "  sentinel approvals list\n  sentinel approvals approve " + exampleApprovalID,
		Args:    cobra.NoArgs,
		RunE:    showHelp,
	}
	cmd.AddCommand(newApprovalsListCommand(), newVerdictCommand("approve", "Approve a call, once"), newVerdictCommand("deny", "Deny a call"))
	return cmd
}

func newApprovalsListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "Show each pending request, with all that its agent would get", Example: "  sentinel approvals list", Args: cobra.NoArgs}
	var order manage.ApprovalOrder
	cmd.Flags().StringVar(&order.Cursor, "cursor", "", "list the page that starts after this `cursor`")
	return postingOrder[approvalList](cmd, "approvals/list", func([]string) any { return order })
}

func newVerdictCommand(action, short string) *cobra.Command {
	cmd := &cobra.Command{Use: action + " ID", Short: short, Example: "  sentinel approvals " + action + " " + exampleApprovalID, Args: cobra.ExactArgs(1)}
	return postingOrder[verdict](cmd, "approvals/"+action, func(args []string) any { return manage.ApprovalOrder{ID: args[0]} })
}

type verdict manage.Approval

func (v verdict) String() string { return fmt.Sprintf("%s is %s\n", v.ID, v.Status) }

type approvalList manage.Approvals

func (l approvalList) String() string {
	var out strings.Builder
	for _, request := range l.Approvals {
		writeApproval(&out, request)
	}
	if l.Next != "" {
		fmt.Fprintf(&out, "For more: sentinel approvals list --cursor %s\n", l.Next)
	}
	return cmp.Or(out.String(), "No request is waiting.\n")
}

func writeApproval(out *strings.Builder, r *manage.Approval) {
	fmt.Fprintf(out, "%s  %s to %s, until %s\n", r.ID, r.Operation, r.Agent, manage.LocalTime(r.Expires))
	field := func(name string, values ...string) {
		if text := strings.Join(values, ", "); text != "" {
			fmt.Fprintf(out, "  %s: %s\n", name, text)
		}
	}
	field("caller", cmp.Or(r.Caller.Subject, "anonymous"))
	if r.Caller.EmailVerified {
		field("email", r.Caller.Email)
	} else {
		field("unverified email", r.Caller.Email)
	}
	field("on behalf of", r.Caller.OnBehalfOf...)
	field("via", r.Via...)
	field("tenant", r.Tenant)
	for _, gate := range r.Gates {
		if gate.ApprovedBy != "" {
			field("rule "+gate.Rule, "approved by "+gate.ApprovedBy)
		} else {
			field("rule "+gate.Rule, "waits for one of "+strings.Join(append(gate.Teams, gate.Users...), ", "))
		}
	}
	for line := range strings.SplitSeq(r.Content, "\n") {
		fmt.Fprintf(out, "  | %s\n", line) // so that no line of it can pose as another request
	}
	out.WriteString("\n")
}
