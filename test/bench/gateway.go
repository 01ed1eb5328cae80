package main

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/test/harness"
)

const (
	gatewayPath = "/agents/bench/"
	benchRules  = 1000
)

// gatewayConfig has every check on. The limits count each call, and are too high to refuse one.
// No rule matches the load, so none lets a decision end early.
func (b *bench) gatewayConfig(address, agentPath, noncePolicy string, rules int) string {
	_, port, _ := net.SplitHostPort(address)
	return strings.ReplaceAll(fmt.Sprintf(`listen: {port: %s, global_rate_limit: MANY, max_connections: 6000, trusted_proxies: [127.0.0.1]}
agents: [{name: bench, url: 'http://%s%s', max_streams: 6000}]
logging: {level: error, audit: {output: audit.log}}
security:
  auth: {mode: jwt, schemes: [{jwt: {issuer: '%s', audience: %s, jwks_url: 'http://%[2]s/jwks'}}]}
  replay: {nonce_policy: %[6]s}
  rate_limit:
    ip: {per_ip: MANY, burst: MANY}
    user: {per_user: MANY, burst: MANY}
    per_agent: MANY
    work: {max_concurrent: 64, per_minute: MANY, budget: MANY}
policies:
%s`, port, b.agent.address, agentPath, issuerName, audience, noncePolicy, harness.MixedRules(rules, time.Now().UTC().Hour()+6)), "MANY", "100000000")
}

func (b *bench) write(name, content string) (string, error) {
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, name), os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600)
}

// install copies the binary, as an operator would. The file that the linker has just written
// lies in the kernel's cache in larger pieces, of which more count as resident.
func (b *bench) install() error {
	b.binary = filepath.Join(b.dir, "sentinel")
	return command("cp", "bin/sentinel", b.binary).Run()
}

func (b *bench) startGateway(agentPath, noncePolicy string, rules int, environment ...string) (*process, error) {
	return b.startGatewayWith(func(address string) string { return b.gatewayConfig(address, agentPath, noncePolicy, rules) }, environment...)
}

func (b *bench) startGatewayWith(config func(address string) string, environment ...string) (*process, error) {
	return b.start(func(address string) ([]string, error) {
		file, err := b.write("sentinel.yaml", config(address))
		return slices.Concat([]string{"env"}, environment, []string{b.binary, "serve", "--config", file}), err
	})
}

func (b *bench) callOnce(gateway *process) error {
	w, err := dial(gateway.address)
	if err != nil {
		return err
	}
	defer w.Close()
	return w.call(newSender(gatewayPath, "message/send", sendBytes).request(b.issuer.headers(callerNumber(0), "RS256"), 0))
}
