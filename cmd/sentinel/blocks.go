package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/manage"
)

// addTargetFlags returns the function that reads which of them was given.
func addTargetFlags(cmd *cobra.Command, order *manage.BlockOrder) func([]string) any {
	kinds := []string{"user", "key", "agent"}
	cmd.Flags().Var(onceFlag{&order.Name}, "user", "a user's subject or email: `NAME`")
	cmd.Flags().Var(onceFlag{&order.Name}, "key", "an API key's `ID`")
	cmd.Flags().Var(onceFlag{&order.Name}, "agent", "an agent's `NAME`, or the id of an Agent Auth agent")
	cmd.MarkFlagsOneRequired(kinds...)
	return func([]string) any {
		for _, kind := range kinds {
			if cmd.Flags().Changed(kind) {
				order.Kind = kind
			}
		}
		return order
	}
}

// onceFlag refuses a second value, which would silently leave the first one unblocked.
type onceFlag struct{ value *string }

func (f onceFlag) String() string { return *f.value }
func (onceFlag) Type() string     { return "string" }

func (f onceFlag) Set(value string) error {
	if *f.value != "" {
		return errors.New("give one --user, --key or --agent at a time")
	}
	*f.value = value
	return nil
}

func newBlockCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "block",
		Short:   "Cut a user, a key or an agent off, and end what is open",
		Example: "  sentinel block --user alice@example.com --reason 'left the company'\n  sentinel block --agent billing --for 30m",
		Args:    cobra.NoArgs,
	}
	var order manage.BlockOrder
	cmd.Flags().StringVar(&order.Reason, "reason", "", "the reason for the block; only operators see this `text`")
	cmd.Flags().StringVar(&order.For, "for", "", "lift the block after this `duration`, such as 30m or 7d")
	return postingOrder[blocked](cmd, manage.OpBlock, addTargetFlags(cmd, &order))
}

type blocked manage.Blocked

func (b blocked) String() string {
	return fmt.Sprintf("The %s %s is blocked until %s. Open calls ended: %d.\n", b.Kind, b.Name, formatTime(b.Until, "you unblock it"), b.Ended) +
		warningLines(b.Warnings...)
}

func newUnblockCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "unblock", Short: "Lift a block", Example: "  sentinel unblock --user alice@example.com", Args: cobra.NoArgs}
	return postingOrder[unblocked](cmd, manage.OpUnblock, addTargetFlags(cmd, new(manage.BlockOrder)))
}

type unblocked manage.Unblocked

func (u unblocked) String() string {
	return fmt.Sprintf("The %s %s is no longer blocked.\n", u.Kind, u.Name)
}

func newBlocksCommand() *cobra.Command {
	cmd := &cobra.Command{Use: "blocks", Short: "List the blocks in force", Example: "  sentinel blocks", Args: cobra.NoArgs}
	return postingOrder[blockList](cmd, "blocks/list", func([]string) any { return struct{}{} })
}

type blockList manage.BlockList

func (l blockList) String() string {
	if len(l.Blocks) == 0 {
		return "Nothing is blocked.\n"
	}
	var rows [][]string
	for _, b := range l.Blocks {
		name := b.Name
		if b.Holder != "" {
			name += " (" + b.Holder + ")"
		}
		rows = append(rows, []string{b.Kind, name, formatTime(b.Created, ""), formatTime(b.Until, "no end"), b.By, b.Reason})
	}
	return tableOf("KIND\tNAME\tSINCE\tUNTIL\tBY\tREASON", rows)
}
