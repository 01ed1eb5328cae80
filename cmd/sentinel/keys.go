package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/manage"
)

const exampleKeyID = "key_w2k7qkzr3vmx"

func newKeysCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "keys",
		Short:   "Create, list, rotate and revoke API keys",
		Example: "  sentinel keys create --subject partner --expires 90d\n  sentinel keys list",
		Args:    cobra.NoArgs,
		RunE:    showHelp,
	}
	cmd.AddCommand(newKeysCreateCommand(), newKeysListCommand(), newKeysRotateCommand(), newKeysRevokeCommand())
	return cmd
}

func newKeysCreateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "create", Short: "Make a key, and show it once", Args: cobra.NoArgs,
		Example: "  sentinel keys create --subject partner --team sales --permission agents.invoke --expires 90d --json",
	}
	var order manage.KeyOrder
	cmd.Flags().StringVar(&order.Subject, "subject", "", "the `name` that rules and records know the key's holder by")
	cmd.Flags().StringSliceVar(&order.Teams, "team", nil, "a `team` of the holder's; it may be repeated")
	cmd.Flags().StringSliceVar(&order.Permissions, "permission", nil, "a `permission`, instead of security.rbac.default_permissions; it may be repeated")
	cmd.Flags().StringVar(&order.Expires, "expires", "", "how long the key lasts: a `duration` such as 90d; without it, until it is revoked")
	return postingOrder[newKey](requireFlags(cmd, "subject"), manage.OpCreateKey, func([]string) any { return order })
}

func newKeysRotateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "rotate ID", Short: "Replace a key with a new one that keeps its tasks", Args: cobra.ExactArgs(1),
		Example: "  sentinel keys rotate " + exampleKeyID + " --grace 1h",
	}
	var order manage.KeyOrder
	cmd.Flags().StringVar(&order.Grace, "grace", manage.DefaultGrace, "how long the old key goes on working: a `duration`")
	cmd.Flags().StringVar(&order.Expires, "expires", "", "how long the new key lasts: a `duration`; without it, the same lifetime as the old one had")
	return postingOrder[newKey](cmd, manage.OpRotateKey, func(args []string) any { order.ID = args[0]; return order })
}

type newKey manage.NewKey

func (k newKey) String() string {
	text := fmt.Sprintf("id:      %s\nkey:     %s\nsubject: %s\nexpires: %s\n\nCopy the key now: it is not shown again. Its holder sends it as 'Authorization: Bearer KEY'.\n",
		k.ID, k.Secret, k.Subject, formatTime(k.Expires, "never"))
	if old := k.Replaces; old != nil {
		text += fmt.Sprintf("The old key, %s, ends at %s.\n", old.ID, formatTime(old.Expires, ""))
	}
	return text + warningLines(k.Warnings...)
}

func newKeysRevokeCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "revoke ID", Short: "End a key and its open calls, for good", Example: "  sentinel keys revoke " + exampleKeyID, Args: cobra.ExactArgs(1)}
	return postingOrder[revokedKey](cmd, manage.OpRevokeKey, func(args []string) any { return manage.KeyOrder{ID: args[0]} })
}

type revokedKey manage.RevokedKey

func (k revokedKey) String() string {
	return fmt.Sprintf("The key %s of %s is revoked. Open calls ended: %d.\n", k.ID, k.Subject, k.Ended) + warningLines(k.Warnings...)
}

func newKeysListCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "list", Short: "List the stored keys, with their last use", Example: "  sentinel keys list", Args: cobra.NoArgs}
	return postingOrder[keyList](cmd, "keys/list", func([]string) any { return struct{}{} })
}

type keyList manage.KeyList

func (l keyList) String() string {
	if len(l.Keys) == 0 {
		return "No key is stored. Make one with 'sentinel keys create'.\n"
	}
	var rows [][]string
	for _, k := range l.Keys {
		state, permissions := k.State, strings.Join(k.Permissions, ",")
		if k.ReplacedBy != "" {
			state += ", replaced by " + k.ReplacedBy
		}
		if k.Permissions == nil {
			permissions = "default"
		}
		rows = append(rows, []string{k.ID, k.Subject, strings.Join(k.Teams, ","), permissions, formatTime(k.LastUsed, "never"), formatTime(k.Expires, "never"), state})
	}
	return tableOf("ID\tSUBJECT\tTEAMS\tPERMISSIONS\tLAST USED\tEXPIRES\tSTATE", rows)
}
