package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
	"github.com/sentinel/sentinel/server/manage"
	"github.com/sentinel/sentinel/server/mcp"
)

const (
	tokenVariable     = "SENTINEL_MCP_TOKEN" //nolint:gosec // its name, not its value
	managementTimeout = time.Minute
)

// postingOrder makes cmd a command that posts an order to one of the management listener's actions.
func postingOrder[Result toolResult](cmd *cobra.Command, action string, order func(args []string) any) *cobra.Command {
	return atManagement(cmd, func(ctx context.Context, base string, token config.Secret, args []string) (toolResult, error) {
		var result Result
		if err := manage.Ask(ctx, base, token, manage.APIPath+action, order(args), &result); err != nil {
			return nil, err
		}
		return result, nil
	})
}

// callingTools makes cmd a command that calls the tools of a running gateway.
func callingTools(cmd *cobra.Command, run func(ctx context.Context, gateway *mcp.Client, args []string) (toolResult, error)) *cobra.Command {
	return atManagement(cmd, func(ctx context.Context, base string, token config.Secret, args []string) (toolResult, error) {
		gateway, err := mcp.Dial(ctx, base, token, currentVersion())
		if err != nil {
			return nil, err
		}
		defer gateway.Close()
		return run(ctx, gateway, args)
	})
}

// atManagement gives cmd the flags and the output of a command that asks the management listener.
// A result is printed even when it comes with an error.
func atManagement(cmd *cobra.Command, run func(ctx context.Context, base string, token config.Secret, args []string) (toolResult, error)) *cobra.Command {
	var (
		path, address, token string
		asJSON               bool
	)
	addConfigFlag(cmd, &path)
	cmd.Flags().StringVar(&address, "url", "", "the management listener's `URL`; the configuration is then read only if it is named")
	cmd.Flags().StringVar(&token, "token", "", "the management `token`; "+tokenVariable+" keeps it out of the process list")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		secret := config.Secret(cmp.Or(token, os.Getenv(tokenVariable)))
		if address == "" || cmd.Flags().Changed("config") {
			cfg, err := loadManagement(path)
			if err == nil && address == "" {
				address, err = managementURL(cfg)
			}
			if err != nil {
				return err
			}
			secret = cmp.Or(secret, cfg.MCP.Auth.Token)
		}
		ctx, cancel := context.WithTimeout(cmd.Context(), managementTimeout)
		defer cancel()
		u, err := url.Parse(address)
		if err != nil || u.Scheme != "http" || !config.IsLoopback(u.Hostname()) {
			return errors.New("the management listener is on this machine: expected a URL such as http://127.0.0.1:8081")
		}
		result, err := run(ctx, "http://"+u.Host, secret, args)
		if result == nil {
			return err
		}
		return cmp.Or(printResult(cmd.OutOrStdout(), result, asJSON), err)
	}
	return cmd
}

// loadManagement makes do with the mcp block of a file that has mistakes elsewhere,
// since that is when an operator needs to ask what the gateway is running.
func loadManagement(path string) (*config.Config, error) {
	cfg, err := loadConfig(path)
	if _, mistaken := errors.AsType[yamldoc.Problems](err); !mistaken {
		return cfg, err
	}
	root, _ := parseConfig(path)
	cfg = config.Default()
	cfg.Path = path
	if block := root.Get("mcp"); block == nil || len(block.Decode(&cfg.MCP)) > 0 || !cfg.MCP.Enabled || cfg.MCP.Port == 0 {
		return nil, fmt.Errorf("%w\nA running gateway cannot reload this file. To ask it all the same, give --url and no --config", err)
	}
	cfg.MCP.Auth.Token = config.Secret(strings.TrimSpace(string(cfg.MCP.Auth.Token)))
	return cfg, nil
}

func managementURL(cfg *config.Config) (string, error) {
	switch {
	case !cfg.MCP.Enabled:
		return "", fmt.Errorf("%s has no management listener: set mcp.enabled to true, and restart the gateway", cfg.Path)
	case cfg.MCP.Port == 0:
		return "", fmt.Errorf("mcp.port is 0 in %s: give --url from the gateway's management_listening log line, or set a port", cfg.Path)
	}
	return fmt.Sprintf("http://%s:%d", config.ManagementHost, cfg.MCP.Port), nil
}
