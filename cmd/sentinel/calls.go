package main

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/manage"
)

func newCallsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "calls", Short: "List the calls and streams that are open, on every replica",
		Example: "  sentinel calls\n  sentinel calls --user alice@example.com", Args: cobra.NoArgs,
	}
	var query manage.CallQuery
	cmd.Flags().StringVar(&query.User, "user", "", "only those of this subject or email: `NAME`")
	cmd.Flags().StringVar(&query.Key, "key", "", "only those made with the API key of this `ID`")
	cmd.Flags().StringVar(&query.Agent, "agent", "", "only those to or through the agent of this `NAME`")
	return postingOrder[callList](cmd, "calls/list", func([]string) any { return query })
}

type callList manage.CallList

func (l callList) String() string {
	text := "No call is open.\n"
	var rows [][]string
	for _, c := range l.Calls {
		caller := cmp.Or(c.Subject, "anonymous")
		if other := cmp.Or(c.EndUser, c.Email); other != "" && other != caller {
			caller += " (" + other + ")"
		}
		rows = append(rows, []string{
			c.RequestID, time.Since(c.Started).Round(time.Second).String(), caller, c.KeyID,
			strings.Join(append(c.Via, c.Agent), " > "), c.Operation, c.Address, c.Replica,
		})
	}
	if len(rows) > 0 {
		text = tableOf("REQUEST\tOPEN FOR\tCALLER\tKEY\tAGENT\tMETHOD\tADDRESS\tREPLICA", rows)
	}
	if l.Omitted > 0 {
		text += fmt.Sprintf("Other replicas have %d newer calls that are not shown.\n", l.Omitted)
	}
	return text + warningLines(l.Warning)
}
