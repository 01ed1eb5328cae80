package main

import (
	"cmp"
	"errors"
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

// setup is how one gateway is configured. All have every check on, and limits that count each call
// but are too high to refuse one. No rule matches the load, so none lets a decision end early.
type setup struct {
	binary      string // the one that was built if empty
	agentPath   string // messagePath if empty
	rules       int    // benchRules if 0
	noncePolicy string // require if empty
	// tls is for callers and for the agent.
	tls bool
	// These add YAML: members of listen and of the agent, each after a comma; a line under security; and lines at the top.
	listen, agent, security, top string
	environment                  []string
}

func (b *bench) config(s setup, address string) string {
	_, port, _ := net.SplitHostPort(address)
	if s.tls {
		s.listen += fmt.Sprintf(", tls: {cert_file: '%s', key_file: '%s'}", b.certificate.file, b.certificate.keyFile)
		s.agent += fmt.Sprintf(", ca_file: '%s'", b.certificate.file)
	}
	return strings.ReplaceAll(fmt.Sprintf(`listen: {port: %s, global_rate_limit: MANY, max_connections: 6000, trusted_proxies: [127.0.0.1]%s}
agents: [{name: bench, url: '%s', max_streams: 6000%s}]
logging: {level: error, audit: {output: audit.log}}
security:
  auth: {mode: jwt, schemes: [{jwt: {issuer: '%s', audience: %s, jwks_url: '%s/jwks'}}]}
  replay: {nonce_policy: %s}
  rate_limit:
    ip: {per_ip: MANY, burst: MANY}
    user: {per_user: MANY, burst: MANY}
    per_agent: MANY
    work: {max_concurrent: 64, per_minute: MANY, budget: MANY}
  %s
%s
policies:
%s`, port, s.listen, b.agent.url(s.tls)+cmp.Or(s.agentPath, messagePath), s.agent, issuerName, audience, b.agent.url(false),
		cmp.Or(s.noncePolicy, "require"), s.security, s.top, harness.MixedRules(cmp.Or(s.rules, benchRules), time.Now().UTC().Hour()+6)), "MANY", "100000000")
}

func (b *bench) write(name, content string) (string, error) {
	dir, err := os.MkdirTemp(b.dir, "")
	if err != nil {
		return "", err
	}
	return filepath.Join(dir, name), os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600)
}

// install copies each binary, as an operator would. A file that the linker has just written
// lies in the kernel's cache in larger pieces, which changes what is measured.
func (b *bench) install() error {
	b.binary = filepath.Join(b.dir, "sentinel")
	err := command("cp", "bin/sentinel", b.binary).Run()
	for i, other := range b.others {
		b.others[i] = filepath.Join(b.dir, fmt.Sprintf("%d-%s", i+1, filepath.Base(other)))
		err = errors.Join(err, command("cp", other, b.others[i]).Run())
	}
	return err
}

func (b *bench) startGateway(s setup) (*process, error) {
	return b.start(func(address string) ([]string, error) {
		file, err := b.write("sentinel.yaml", b.config(s, address))
		return slices.Concat([]string{"env"}, s.environment, []string{cmp.Or(s.binary, b.binary), "serve", "--config", file}), err
	})
}

func (b *bench) callOnce(gateway *process) error {
	w, err := dial(gateway.address)
	if err != nil {
		return err
	}
	defer w.Close()
	return w.call(newSender(gatewayPath, "message/send", sendBytes).request(b.headers[0], 0))
}
