package main

import (
	"os/signal"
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
	var host string
	var port uint16
	cmd := &cobra.Command{
		Use:     "agent",
		Short:   "Run an A2A agent that repeats what it is told",
		Example: "  sentinel demo agent --port 9000",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return demo.ServeAgent(cmd.Context(), host, port, cmd.OutOrStdout())
		},
	}
	cmd.Flags().StringVar(&host, "host", "127.0.0.1", "listen on this `address`; in a container, use 0.0.0.0")
	cmd.Flags().Uint16Var(&port, "port", 9000, "listen on this `port`; 0 picks a free one")
	return cmd
}
