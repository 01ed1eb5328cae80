package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/mcp"
	"github.com/sentinel/sentinel/server/policy/lint"
)

func newStatusCommand() *cobra.Command {
	return callingTools(&cobra.Command{
		Use:     "status",
		Example: "  sentinel status --json",
		Short:   "Show how a running gateway is doing",
		Long:    "Show how a running gateway is doing, and the findings in its policy.\nThe exit code is 1 if it cannot be reached, is not ready, or its last reload failed.",
		Args:    cobra.NoArgs,
	}, func(ctx context.Context, gateway *mcp.Client, _ []string) (toolResult, error) {
		var status gatewayStatus
		if err := gateway.Call(ctx, "health_check", nil, &status.Health); err != nil {
			return nil, err
		}
		if err := gateway.Call(ctx, "get_bundle_status", nil, &status.BundleList); err != nil {
			return nil, err
		}
		if status.Instances > 0 || status.HealthyAgents < status.Agents {
			var list manage.AgentList
			if err := gateway.Call(ctx, "list_agents", nil, &list); err != nil {
				return nil, err
			}
			status.problems = describeProblems(list.Agents)
			status.WithInstances = slices.DeleteFunc(list.Agents, func(a manage.AgentStatus) bool { return a.Instances == nil })
		}
		status.Findings = []lint.Finding{}
		if status.PolicyFindings > 0 {
			var list manage.PolicyList
			if err := gateway.Call(ctx, "list_policies", nil, &list); err != nil {
				return nil, err
			}
			status.Findings = list.Findings
		}
		if !status.Ready || status.ReloadFailure != nil {
			return status, exitError{code: exitFailure}
		}
		return status, nil
	})
}

type gatewayStatus struct {
	manage.Health
	manage.BundleList
	Findings      []lint.Finding       `json:"findings"`
	WithInstances []manage.AgentStatus `json:"agents_with_instances,omitempty"`
	problems      []string
}

func (s gatewayStatus) String() string {
	var out strings.Builder
	fmt.Fprintf(&out, "Sentinel %s at %s: %s, up %s\n", s.Version, s.URL, s.Status, time.Duration(s.UptimeSeconds)*time.Second)
	fmt.Fprintf(&out, "Agents: %d of %d healthy, %d with a pending card change\n", s.HealthyAgents, s.Agents, s.PendingChanges)
	for _, problem := range s.problems {
		fmt.Fprintf(&out, "  %s\n", problem)
	}
	out.WriteString(describeInstances(s.WithInstances))
	fmt.Fprintf(&out, "Policy: %s\n", cmp.Or(s.PolicyRevision, "not loaded"))
	for _, finding := range s.Findings {
		fmt.Fprintf(&out, "  finding: %s\n", finding)
	}
	if failure := s.ReloadFailure; failure != nil {
		fmt.Fprintf(&out, "The last reload failed at %s, so the earlier configuration and policy are in force:\n  %s\n",
			failure.At.Format(time.RFC3339), strings.Join(failure.Problems, "\n  "))
	}
	for _, bundle := range s.Bundles {
		if bundle.ActivatedAt.IsZero() {
			fmt.Fprintf(&out, "Bundle %s: not active\n", bundle.Name)
		} else {
			fmt.Fprintf(&out, "Bundle %s: revision %q since %s\n", bundle.Name, bundle.Revision, bundle.ActivatedAt.Format(time.RFC3339))
		}
		if bundle.LastError != "" {
			fmt.Fprintf(&out, "  failing: %s\n", bundle.LastError)
		}
	}
	return out.String()
}
