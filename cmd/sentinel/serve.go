package main

import (
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/server"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/memory"
)

func newServeCommand() *cobra.Command {
	var (
		path, agent string
		port        uint16
	)
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the gateway",
		Long: "Run the gateway. The audit log goes to standard output and the operational log to standard error.\n" +
			"SIGHUP, or a change to the files, reloads.\n" +
			"After SIGTERM it serves on for listen.shutdown_delay, and then lets open requests and streams end. A second signal ends it at once.",
		Example: "  sentinel serve --config sentinel.yaml\n  sentinel serve --agent http://127.0.0.1:9000",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			hangups := make(chan os.Signal, 1)
			signal.Notify(hangups, syscall.SIGHUP)
			signal.Ignore(syscall.SIGPIPE) // or the gateway would die in silence when the audit log's reader does
			opts := server.Options{Version: currentVersion(), Stdout: cmd.OutOrStdout(), Stderr: cmd.ErrOrStderr(), Hangups: hangups}
			withPort := func(cfg *config.Config, err error) (*config.Config, error) {
				if err == nil && cmd.Flags().Changed("port") {
					cfg.Listen.Port = int(port)
				}
				return cfg, err
			}
			load := func() (*config.Config, error) { return withPort(config.ForAgent(agent)) }
			if !cmd.Flags().Changed("agent") {
				load = func() (*config.Config, error) { return withPort(loadConfig(path)) }
				opts.Load = load
			}
			started := memory.Pace(cmd.Context())
			cfg, err := load()
			if err != nil {
				return err
			}
			gateway, err := server.Start(cmd.Context(), cfg, opts)
			if err != nil {
				return err
			}
			started()
			return gateway.Wait(cmd.Context())
		},
	}
	addConfigFlag(cmd, &path)
	cmd.Flags().StringVar(&agent, "agent", "", "serve the one agent at this `URL` on loopback, with the dev profile and no file")
	cmd.Flags().Uint16Var(&port, "port", 0, "listen on this `port` instead of listen.port; 0 picks a free one")
	cmd.MarkFlagsMutuallyExclusive("config", "agent")
	return cmd
}
