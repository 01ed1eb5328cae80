package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/agentauth"
	"github.com/sentinel/sentinel/server/agentauth/approval"
	"github.com/sentinel/sentinel/server/config"
)

func newAgentAuthCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "agent-auth",
		Short:   "Approve, deny and revoke the agents that call a running gateway",
		Example: "  sentinel agent-auth pending\n  sentinel agent-auth approve WDJB-MJHT",
		Args:    cobra.NoArgs,
		RunE:    showHelp,
	}
	cmd.AddCommand(
		agentAuthAction("pending", "List the requests that wait for approval", "", ""),
		agentAuthAction("approve USER_CODE", "Approve an autonomous agent's request, and activate its host", "WDJB-MJHT --capability bank_balance",
			"grant only this `capability` of those asked for; repeatable"),
		agentAuthAction("deny USER_CODE", "Deny a request", "WDJB-MJHT", ""),
		agentAuthAction("list [AFTER_ID]", "List the active hosts, with their agents and grants", "", ""),
		agentAuthAction("revoke ID", "Revoke an agent, or a host with all its agents", "hst_5fw2k7qkzr3vmxj4ybnc6dtgha", ""),
		agentAuthAction("enroll NAME", "Make the one-time token with which a host becomes active", "nightly-jobs --capability bank_balance",
			"a `capability` that its agents get without approval; repeatable"),
		agentAuthAction("passkey EMAIL", "Make the one-time code with which a person enrols a passkey, and void any that they have", "ada@example.com", ""),
	)
	return cmd
}

func agentAuthAction(use, short, example, capabilityUsage string) *cobra.Command {
	action, argument, _ := strings.Cut(use, " ")
	cmd := &cobra.Command{Use: use, Short: short, Example: strings.TrimRight("  sentinel agent-auth "+action+" "+example, " "), Args: cobra.ExactArgs(1)}
	if argument == "" {
		cmd.Args = cobra.NoArgs
	} else if argument[0] == '[' {
		cmd.Args = cobra.MaximumNArgs(1)
	}
	var order agentauth.Order
	if capabilityUsage != "" {
		// A slice flag would read an empty value as none given, which approves everything.
		cmd.Flags().StringArrayVar(&order.Capabilities, "capability", nil, capabilityUsage)
	}
	return atManagement(cmd, func(ctx context.Context, base string, token config.Secret, args []string) (toolResult, error) {
		order.Subject = strings.Join(args, "")
		report, err := agentauth.OperateAt(ctx, base, token, action, order)
		if err != nil {
			return nil, err
		}
		return agentAuthReport{report, action}, nil
	})
}

type agentAuthReport struct {
	agentauth.Report
	action string
}

func (r agentAuthReport) String() string {
	var out strings.Builder
	switch r.action {
	case "pending":
		for _, request := range r.Pending {
			writeRequest(&out, request)
		}
		return cmp.Or(out.String(), "No request is waiting.\n")
	case "list":
		for _, host := range r.Hosts {
			writeHost(&out, host)
		}
		if r.Next != "" {
			fmt.Fprintf(&out, "For more: sentinel agent-auth list %s\n", r.Next)
		}
		return cmp.Or(out.String(), "No host is active.\n")
	case "enroll":
		return fmt.Sprintf("%s can enrol once, within an hour, at /host/enroll with the token:\n%s\n", r.ID, r.Secret)
	case "passkey":
		return fmt.Sprintf("Give them this code, by a way that their agents cannot read. It works once, within a day, at /device/passkey:\n%s\n", r.Secret)
	default:
		return fmt.Sprintf("%s is %s\n", r.ID, r.Status)
	}
}

func writeRequest(out *strings.Builder, request *approval.Summary) {
	fmt.Fprintf(out, "%s  %s  %s, of %s, until %s\n", request.UserCode, request.AgentID, request.Mode, request.HostID, request.Expires.Local().Format("15:04"))
	fmt.Fprintf(out, "  in its own words: agent %q, host %q, reason %q\n", request.Name, request.HostName, request.Reason)
	writeAsks(out, "  asks for", request.Asks)
	if request.NewHost {
		fmt.Fprintln(out, "  warning: This host has not been connected before.")
	}
	for _, warning := range request.Warnings {
		fmt.Fprintf(out, "  warning: %s\n", warning)
	}
}

func writeHost(out *strings.Builder, host *approval.App) {
	fmt.Fprintf(out, "%s  %q  %s\n", host.ID, host.Name, cmp.Or(host.UserID, "linked to nobody"))
	for _, agent := range host.Agents {
		fmt.Fprintf(out, "  %s  %q  %s, %s\n", agent.ID, agent.Name, agent.Mode, agent.Status)
		writeAsks(out, "    holds", agent.Grants)
	}
}

func writeAsks(out *strings.Builder, verb string, asks []approval.Ask) {
	for _, ask := range asks {
		fmt.Fprintf(out, "%s %s", verb, ask.Name)
		if ask.Risk != "" {
			fmt.Fprintf(out, " (%s risk)", ask.Risk)
		}
		switch {
		case ask.Open:
			out.WriteString(", which amounts to talking to the whole agent")
		case len(ask.Limits) > 0:
			out.WriteString(", only if " + strings.Join(ask.Limits, " and "))
		default:
			out.WriteString(", with no limits")
		}
		if ask.FreeText {
			out.WriteString(", which leaves free text and so amounts to talking to the whole agent")
		}
		if held := ask.Replaces; held != nil {
			out.WriteString(" (it holds this now, with " + cmp.Or(strings.Join(held.Limits, " and "), "no limits") + ")")
		}
		out.WriteString("\n")
	}
}
