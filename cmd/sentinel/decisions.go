package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/refusal"
)

func newDecisionsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "decisions [TEXT]",
		Short: "Search the history of decisions",
		Long: "Search the decisions that all replicas have stored, the newest first. It needs the management token.\n" +
			"TEXT is any id, a caller, an email, a rule, an address, or the target of a change. Each value must match whole.",
		Example: "  sentinel decisions --caller alice@example.com --outcome blocked --since 2h\n  sentinel decisions --task 8c1f0a52 --json",
		Args:    cobra.MaximumNArgs(1),
	}
	var query manage.HistoryQuery
	flags := cmd.Flags()
	flags.StringVar(&query.ID, "id", "", "a request's `id`, the caller's own X-Request-Id, or a message's id")
	flags.StringVar(&query.Trace, "trace", "", "a trace's `id`")
	flags.StringVar(&query.Task, "task", "", "a task's or a context's `id`")
	flags.StringVar(&query.Caller, "caller", "", "a caller's `name` or email, or a key's id")
	flags.StringVar(&query.Agent, "agent", "", "an agent's `name`")
	flags.StringVar(&query.Rule, "rule", "", "the `name` of the rule that decided")
	flags.StringVar(&query.Reason, "reason", "", "an error's `reason`, such as policy_violation")
	flags.StringVar(&query.Outcome, "outcome", "", "the `outcome`: "+strings.Join(manage.Outcomes(), ", "))
	flags.Var((*timeFlag)(&query.Since), "since", "from this `time` on: 90m or 2d ago, a local date and time, or RFC 3339")
	flags.Var((*timeFlag)(&query.Until), "until", "before this `time`")
	flags.IntVar(&query.Limit, "limit", 50, "at most this `number` of decisions, up to 1000")
	flags.StringVar(&query.Cursor, "cursor", "", "list the page that starts after this `cursor`")
	return atManagement(cmd, func(ctx context.Context, base string, token config.Secret, args []string) (toolResult, error) {
		query.Any = strings.Join(args, "")
		var page historyPage
		if err := askHistory(ctx, base, token, "search", query, &page); err != nil {
			return nil, err
		}
		return page, nil
	})
}

// askHistory words the error for a missing token itself, since the listener's is about changes.
func askHistory(ctx context.Context, base string, token config.Secret, action string, order, result any) error {
	if token == "" {
		return errors.New("history needs the management token: set " + tokenVariable + " in this shell. If the gateway has no token yet, set mcp.auth.token in its configuration")
	}
	return manage.Ask(ctx, base, token, manage.DecisionsPath+action, order, result)
}

type timeFlag time.Time

func (t *timeFlag) Type() string   { return "time" }
func (t *timeFlag) String() string { return "" }

func (t *timeFlag) Set(text string) error {
	at, err := manage.ParseTime(text, time.Now())
	if err != nil {
		return errors.New(refusal.From(err).Hint)
	}
	*t = timeFlag(at)
	return nil
}

type historyPage manage.HistoryPage

func (p historyPage) String() string {
	var out strings.Builder
	if len(p.Decisions) == 0 {
		out.WriteString("No decision matches.\n")
	} else {
		var rows [][]string
		for _, d := range p.Decisions {
			rows = append(rows, []string{
				manage.LocalTime(d.Time), d.RequestID, outcomeOf(d), cmp.Or(d.Caller(), d.ClientAddress), d.Untrusted.Agent,
				strings.TrimSpace(cmp.Or(d.Untrusted.Operation, d.Untrusted.Path) + " " + d.Target()), d.Because(),
			})
		}
		out.WriteString(tableOf("TIME\tREQUEST ID\tOUTCOME\tCALLER\tAGENT\tOPERATION\tWHY", rows))
	}
	if out.WriteString("\n"); p.Next != "" {
		fmt.Fprintf(&out, "For older ones, add: --cursor %s\n", p.Next)
	}
	page := manage.HistoryPage(p)
	return out.String() + strings.TrimSpace(page.ReachInWords()+"\n"+page.LossInWords()) + "\n" + warningLines(p.Warning)
}

func outcomeOf(d manage.Decision) string {
	if d.Status == 0 {
		return d.Outcome
	}
	return fmt.Sprintf("%s %d", d.Outcome, d.Status)
}
