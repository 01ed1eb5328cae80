package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os/signal"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server/demo"
)

func newDemoCommand() *cobra.Command {
	var opts demo.Options
	cmd := &cobra.Command{
		Use:     "demo",
		Short:   "Tour the gateway in front of a built-in echo agent",
		Example: "  sentinel demo\n  sentinel demo --port 9090 --once",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			signal.Ignore(syscall.SIGHUP) // there is no file to reload
			opts.Version, opts.Stdout, opts.Stderr = currentVersion(), cmd.OutOrStdout(), cmd.ErrOrStderr()
			opts.AnyPort = !cmd.Flags().Changed("port")
			return demo.Run(cmd.Context(), opts)
		},
	}
	cmd.Flags().Uint16Var(&opts.Port, "port", 8080, "listen on this `port`; if the default is taken, a free one is used")
	cmd.Flags().BoolVar(&opts.Once, "once", false, "exit after the tour")
	cmd.AddCommand(newDemoAgentCommand(), newDemoSendCommand())
	return cmd
}

func newDemoAgentCommand() *cobra.Command {
	var port uint16
	cmd := &cobra.Command{
		Use:     "agent",
		Short:   "Run an A2A agent that repeats what it is told, on this machine only",
		Example: "  sentinel demo agent --port 9000",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return demo.ServeAgent(cmd.Context(), port, cmd.OutOrStdout())
		},
	}
	cmd.Flags().Uint16Var(&port, "port", 9000, "listen on this `port`; 0 picks a free one")
	return cmd
}

func newDemoSendCommand() *cobra.Command {
	var token, data string
	cmd := &cobra.Command{
		Use:   "send URL TEXT",
		Short: "Send one message to an agent, and print the status and the response",
		Long: "Send one message in A2A 1.0 over JSON-RPC, and print the HTTP status and the response. It exits 1 on an error.\n" +
			"To reach an agent that speaks another dialect, set its translate key to true in the gateway's configuration.",
		Example: "  sentinel demo send http://127.0.0.1:8080/agents/echo/ hello --token \"$TOKEN\"\n" +
			`  sentinel demo send http://127.0.0.1:8080/agents/echo/ refund --data '{"amount": 900}'`,
		Args: cobra.ExactArgs(2),
		RunE: func(cmd *cobra.Command, args []string) error {
			if !strings.HasPrefix(args[0], "http://") && !strings.HasPrefix(args[0], "https://") {
				return exitError{exitUsage, errors.New("give the agent's URL first, such as http://127.0.0.1:8080/agents/echo/")}
			}
			if data != "" && !json.Valid([]byte(data)) {
				return exitError{exitUsage, errors.New(`--data must be JSON, such as '{"amount": 900}'`)}
			}
			shown, ok, err := demo.Send(cmd.Context(), args[0], token, args[1], json.RawMessage(data))
			if err != nil {
				return err
			}
			if _, err := fmt.Fprintln(cmd.OutOrStdout(), shown); err != nil || ok {
				return err
			}
			return exitError{code: exitFailure}
		},
	}
	cmd.Flags().StringVar(&token, "token", "", "send this API key or JWT as the bearer `token`")
	cmd.Flags().StringVar(&data, "data", "", "add a data part with this `JSON`")
	return cmd
}
