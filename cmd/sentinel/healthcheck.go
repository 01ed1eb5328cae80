package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sentinel/sentinel/compiler/yamldoc"
	"github.com/sentinel/sentinel/server/config"
)

const maxProbeBytes = 4 << 10

func newHealthcheckCommand() *cobra.Command {
	var (
		path, address string
		live          bool
		timeout       time.Duration
	)
	cmd := &cobra.Command{
		Use:   "healthcheck",
		Short: "Exit 0 if the gateway is ready, and 1 if it is not",
		Long: "Ask the gateway's /readyz, and exit 0 if it is ready and 1 if it is not. This is a probe for a container that has no shell.\n" +
			"The address comes from the configuration's listen block. The certificate of a gateway on this machine is not checked.",
		Example: "  sentinel healthcheck\n  sentinel healthcheck --live --url http://127.0.0.1:8080",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			gateway, err := url.Parse(address)
			if address == "" {
				if gateway, err = listenerURL(path); err != nil {
					return fmt.Errorf("%w\nTo ask the gateway without this file, give --url", err)
				}
			} else if err != nil || gateway.Scheme != "http" && gateway.Scheme != "https" || gateway.Host == "" {
				return exitError{exitUsage, errors.New("--url: expected a URL such as http://127.0.0.1:8080")}
			}
			page := "readyz"
			if live {
				page = "healthz"
			}
			ctx, cancel := context.WithTimeout(cmd.Context(), timeout)
			defer cancel()
			status, err := probe(ctx, gateway.JoinPath(page), address == "" || config.IsLoopback(gateway.Hostname()))
			if err == nil {
				_, err = fmt.Fprintln(cmd.OutOrStdout(), status)
			}
			return err
		},
	}
	addConfigFlag(cmd, &path)
	cmd.Flags().StringVar(&address, "url", "", "the gateway's `URL`; the configuration is then not read")
	cmd.Flags().BoolVar(&live, "live", false, "ask /healthz, which passes as long as the gateway runs")
	cmd.Flags().DurationVar(&timeout, "timeout", 3*time.Second, "how long to wait for the response")
	cmd.MarkFlagsMutuallyExclusive("config", "url")
	return cmd
}

// listenerURL reads no more of the file than the address. A gateway that has rejected a bad edit is still healthy.
func listenerURL(path string) (*url.URL, error) {
	root, err := parseConfig(path)
	if root == nil {
		return nil, err
	}
	listen := config.Default().Listen
	problems, _ := errors.AsType[yamldoc.Problems](err)
	problems = slices.DeleteFunc(append(problems, root.Get("listen").Decode(&listen)...), func(p yamldoc.Problem) bool {
		return !slices.Contains([]string{"listen", "listen.host", "listen.port", "listen.tls.cert_file"}, p.Path)
	})
	if len(problems) > 0 {
		return nil, problems
	}
	if listen.Port == 0 {
		return nil, fmt.Errorf("listen.port is 0 in %s, so the gateway has picked a port of its own", path)
	}
	host := strings.Trim(listen.Host, "[] ")
	if net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	gateway := &url.URL{Scheme: "http", Host: net.JoinHostPort(host, strconv.Itoa(listen.Port))}
	if listen.TLS.CertFile != "" {
		gateway.Scheme = "https"
	}
	return gateway, nil
}

// probe returns the status that the page states. It uses no proxy, and follows no redirect.
func probe(ctx context.Context, page *url.URL, local bool) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, page.String(), nil)
	if err != nil {
		return "", err
	}
	if local {
		req.Host = "127.0.0.1" // listen.allowed_hosts lets a probe pass only by address
	}
	//nolint:gosec // the certificate is for the gateway's public name, and a probe carries nothing secret
	transport := &http.Transport{TLSClientConfig: &tls.Config{InsecureSkipVerify: local}, DisableKeepAlives: true}
	resp, err := transport.RoundTrip(req)
	if err != nil {
		return "", fmt.Errorf("no response from %s: %w", config.MaskURL(page.String()), err)
	}
	defer resp.Body.Close()
	var body struct{ Status string }
	_ = json.NewDecoder(io.LimitReader(resp.Body, maxProbeBytes)).Decode(&body) // another server's page has no status
	if resp.StatusCode != http.StatusOK || body.Status == "" {
		return "", fmt.Errorf("%s answered %d: %q", config.MaskURL(page.String()), resp.StatusCode, cmp.Or(body.Status, "not a gateway's status"))
	}
	return body.Status, nil
}
