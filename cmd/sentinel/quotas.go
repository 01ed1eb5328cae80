package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/manage"
)

func newQuotasCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "quotas [NAME]", Short: "Show how much of each quota is used",
		Example: "  sentinel quotas\n  sentinel quotas daily --user alice", Args: cobra.MaximumNArgs(1),
	}
	var query manage.QuotaQuery
	cmd.Flags().StringVar(&query.User, "user", "", "of the quotas for each user, show only this `subject`")
	return postingOrder[quotaList](cmd, "quotas/list", func(args []string) any {
		if len(args) > 0 {
			query.Name = args[0]
		}
		return query
	})
}

type quotaList manage.QuotaList

func (l quotaList) String() string {
	if len(l.Quotas) == 0 {
		return "No quota is set. They go under security.quotas.\n"
	}
	var rows [][]string
	for _, q := range l.Quotas {
		row := func(who string, used int64, limit string) {
			rows = append(rows, []string{q.Name, who, fmt.Sprint(used), limit, q.Count + " a " + q.Period, formatTime(q.Resets, "")})
		}
		limit := fmt.Sprint(q.Limit)
		if q.Each == "" {
			row("all who match", q.Used, limit)
			continue
		}
		row(fmt.Sprintf("all users (%d)", q.UserCount), q.Used, limit+" each")
		for _, user := range q.Users {
			row(user.User, user.Used, limit)
		}
	}
	return tableOf("QUOTA\tFOR\tUSED\tLIMIT\tCOUNTS\tRESETS", rows)
}
