package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/mcp"
)

func newAgentsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "agents",
		Example: "  sentinel agents list\n  sentinel agents approve billing",
		Short:   "List a running gateway's agents, and approve or reject their changed cards",
		Args:    cobra.NoArgs,
		RunE:    showHelp,
	}
	cmd.AddCommand(newAgentsListCommand(),
		newCardCommand("approve", "Put an agent's pending card in force"), newCardCommand("reject", "Discard an agent's pending card for good"))
	return cmd
}

func newAgentsListCommand() *cobra.Command {
	return callingTools(&cobra.Command{
		Use:     "list [AGENT]",
		Example: "  sentinel agents list billing",
		Short:   "List the agents and their pending card changes, or one in more detail",
		Args:    cobra.MaximumNArgs(1),
	}, func(ctx context.Context, gateway *mcp.Client, args []string) (toolResult, error) {
		var list agentList
		only := strings.Join(args, "")
		if err := gateway.Call(ctx, "list_agents", nil, &list.AgentList); err != nil {
			return nil, err
		}
		if err := gateway.Call(ctx, "list_pending_changes", map[string]string{"agent": only}, &list.PendingList); err != nil {
			return nil, err
		}
		list.Agents = slices.DeleteFunc(list.Agents, func(a manage.AgentStatus) bool { return only != "" && a.Slug != only && a.ID != only })
		return list, nil
	})
}

func newCardCommand(verb, short string) *cobra.Command {
	var digest string
	cmd := &cobra.Command{
		Use:     verb + " AGENT",
		Example: "  sentinel agents " + verb + " billing",
		Short:   short,
		Long:    short + ". It fails if the pending card is not the one that was reviewed.",
		Args:    cobra.ExactArgs(1),
	}
	cmd.Flags().StringVar(&digest, "digest", "", "the `digest` of the change that was reviewed; by default the one last listed")
	return callingTools(cmd, func(ctx context.Context, gateway *mcp.Client, args []string) (toolResult, error) {
		var outcome cardOutcome
		if err := gateway.Call(ctx, verb+"_card_change", manage.CardChoice{Agent: args[0], Digest: digest}, &outcome); err != nil {
			return nil, err
		}
		return outcome, nil
	})
}

type cardOutcome manage.CardOutcome

func (s cardOutcome) String() string {
	return fmt.Sprintf("%s: %s the card %s\n", s.Agent, s.Outcome, s.Digest)
}

// describeProblems has a line for each agent that has a problem.
func describeProblems(agents []manage.AgentStatus) (lines []string) {
	for i := range agents {
		if agent := &agents[i]; agent.Untrusted.Problem != "" {
			lines = append(lines, fmt.Sprintf("%s is %s: %s", agent.Slug, agent.Health, agent.Untrusted.Problem))
		}
	}
	return lines
}

// describeInstances has a line for each instance of the agents that have several.
func describeInstances(agents []manage.AgentStatus) string {
	var out strings.Builder
	for i := range agents {
		if agents[i].Instances == nil {
			continue
		}
		for _, instance := range *agents[i].Instances {
			fmt.Fprintf(&out, "Instance %s of %s: %s, %d in flight\n", instance.URL, agents[i].Slug, instance.Health, instance.InFlight)
			if problem := instance.Untrusted.Problem; problem != "" {
				fmt.Fprintf(&out, "  %s\n", problem)
			}
		}
	}
	return out.String()
}

type agentList struct {
	manage.AgentList
	manage.PendingList
}

func (l agentList) String() string {
	var out strings.Builder
	table := tabwriter.NewWriter(&out, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "AGENT\tHEALTH\tVISIBILITY\tCARD\tFROM\tURL")
	for i := range l.Agents {
		agent, source := &l.Agents[i], "registry"
		if agent.ReadOnly {
			source = "file"
		}
		fmt.Fprintln(table, strings.Join(
			[]string{agent.Slug, agent.Health, agent.Visibility, cmp.Or(agent.CardTrust, "none"), source, agent.Untrusted.EndpointURL}, "\t"))
	}
	_ = table.Flush() // into memory
	for _, problem := range describeProblems(l.Agents) {
		fmt.Fprintf(&out, "\n%s\n", problem)
	}
	if instances := describeInstances(l.Agents); instances != "" {
		out.WriteString("\n" + instances)
	}
	for _, change := range l.Changes {
		fmt.Fprintf(&out, "\n%s has a pending card, with the digest %s. In the agent's own words:\n", change.Agent, change.Digest)
		for _, field := range change.Untrusted {
			kind := "minor   "
			if field.Critical {
				kind = "critical"
			}
			fmt.Fprintf(&out, "  %s  %s: %s -> %s\n", kind, field.Field, cmp.Or(field.Old, "(absent)"), cmp.Or(field.New, "(absent)"))
		}
		if change.Omitted > 0 {
			fmt.Fprintf(&out, "  and %d more fields\n", change.Omitted)
		}
		if change.Partial {
			out.WriteString("  Some of this change is not shown. Read all of it on the console's Agents page before you approve it.\n")
		}
	}
	return out.String()
}
