package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/manage"
)

func newExplainCommand() *cobra.Command {
	return atManagement(&cobra.Command{
		Use:   "explain ID",
		Short: "Say why a request was allowed, denied, rejected or failed",
		Long: "Say why a request was allowed, denied, rejected or failed, with the rule as it was written then and the internal cause.\n" +
			"ID is an error's request_id, or a response's X-Sentinel-Request-Id. It needs the management token.",
		Example: "  sentinel explain 019ca945-ca01-733f-98eb-d4d9f464523f",
		Args:    cobra.ExactArgs(1),
	}, func(ctx context.Context, base string, token config.Secret, args []string) (toolResult, error) {
		var found explanation
		if err := askHistory(ctx, base, token, "explain", manage.ExplainOrder{ID: args[0]}, &found); err != nil {
			return nil, err
		}
		return found, nil
	})
}

type explanation manage.Explanation

func (x explanation) String() string {
	var out strings.Builder
	fmt.Fprintf(&out, "%s\n\n", strings.TrimSpace(fmt.Sprintf("%s (%s)\n%s", x.Title, strings.TrimSpace(outcomeOf(x.Decision)+" "+x.Code()), x.Why)))
	x.writeFacts(&out)
	for _, source := range x.Sources {
		fmt.Fprintf(&out, "\nThe rule as it was then, from %s:\n", source.From)
		for line := range strings.SplitSeq(strings.TrimRight(source.Text, "\n"), "\n") {
			fmt.Fprintf(&out, "  | %s\n", line)
		}
	}
	if x.PolicyChanged {
		out.WriteString("\nThe policy has changed since.\n")
	}
	if len(x.Chain) > 1 || len(x.Chain) == 1 && len(x.Chain[0].Next) > 0 {
		out.WriteString("\nThe chain:\n")
		writeHops(&out, x.Chain, "  ")
	}
	return out.String()
}

func (x explanation) writeFacts(out *strings.Builder) {
	fact := func(name, value string) {
		if value = strings.TrimSpace(value); value != "" {
			fmt.Fprintf(out, "  %-13s %s\n", name+":", value)
		}
	}
	text := x.Untrusted
	if text.Reason != x.Code() {
		fact("detail", text.Reason)
	}
	fact("cause", text.Cause)
	if x.NoHint != "" {
		fact("in general", x.About)
	}
	fact("caller told", cmp.Or(text.Hint, x.NoHint))
	if x.Content != nil {
		for _, f := range x.Content.Findings {
			action := cmp.Or(f.Action, "found")
			if f.Shadow {
				action = "would " + action
			}
			fact("content", fmt.Sprintf("%s %s in the %s's %s (%d) %s", action, f.Detector, f.Direction, f.Place, f.Count, f.Rule))
		}
	}
	for _, pair := range [][2]string{
		{"time", manage.LocalTime(x.Time)}, {"caller", cmp.Or(text.Subject, "nobody")}, {"email", text.Email}, {"key", x.KeyID},
		{"address", x.ClientAddress}, {"through", x.Via}, {"agent", text.Agent}, {"operation", text.Operation}, {"target", x.Target()},
		{"request", x.Protocol + " " + text.Path},
		{"approval", x.ApprovalID}, {"approved by", text.Approvers}, {"task", text.TaskID}, {"context", text.ContextID}, {"message", text.MessageID},
		{"request id", x.RequestID}, {"caller's id", text.CallerRequestID}, {"trace", x.TraceID}, {"replica", x.Replica}, {"policy", x.Revision},
	} {
		fact(pair[0], pair[1])
	}
}

func writeHops(out *strings.Builder, hops []manage.Hop, indent string) {
	for _, hop := range hops {
		fmt.Fprintf(out, "%s%s  %s to %s: %s\n", indent, hop.RequestID, hop.Untrusted.Operation, hop.Untrusted.Agent, outcomeOf(hop.Decision))
		writeHops(out, hop.Next, indent+"  ")
	}
}
