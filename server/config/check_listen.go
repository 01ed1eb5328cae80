package config

import (
	"math"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

func (c *checker) listen(l *Listen, at *yamldoc.Node) {
	l.Host = strings.ToLower(strings.Trim(l.Host, "[] "))
	if l.Host == "" {
		c.fail(at.Lookup("host"), "must not be empty; write 127.0.0.1 for this machine only, or 0.0.0.0 for every address")
	} else if !isHost(l.Host) {
		c.fail(at.Lookup("host"), "expected an IP address or a host name; the port goes in listen.port")
	}
	if l.Port < 0 || l.Port > math.MaxUint16 {
		c.fail(at.Lookup("port"), "must be from 0 to 65535")
	}
	c.atLeast(1, l.MaxConnections, at.Lookup("max_connections"))
	c.atLeast(0, l.GlobalRateLimit, at.Lookup("global_rate_limit"))
	c.atLeast(1, int(l.MaxBodySize), at.Lookup("max_body_size"))
	c.atLeast(1, int(l.MaxBuffered), at.Lookup("max_buffered"))
	c.notNegative(l.ShutdownDelay, at.Lookup("shutdown_delay"))
	c.notNegative(l.ShutdownTimeout, at.Lookup("shutdown_timeout"))
	for i, proxy := range l.TrustedProxies {
		if proxy.Bits() == 0 {
			c.warn(at.Lookup("trusted_proxies", i), "this trusts every address, so any caller can choose its own with X-Forwarded-For")
		}
	}
	for i := range l.AllowedHosts {
		c.allowedHost(&l.AllowedHosts[i], at.Lookup("allowed_hosts", i))
	}
	for i := range l.CORSOrigins {
		c.origin(&l.CORSOrigins[i], at.Lookup("cors_origins", i))
	}
	c.tls(&l.TLS, at.Lookup("tls"))
}

func (c *checker) allowedHost(host *string, at *yamldoc.Node) {
	name := strings.ToLower(strings.TrimSpace(*host))
	if bare, port, err := net.SplitHostPort(name); err == nil && isPort(port) {
		name = bare
	}
	name = strings.TrimSuffix(strings.Trim(name, "[]"), ".")
	if name != "*" && !isHost(strings.TrimPrefix(name, "*.")) {
		c.fail(at, "expected a host name, such as gateway.example.com or *.example.com, with no scheme or path")
	}
	*host = name
}

// origin spells an origin as browsers do, or it would never match.
func (c *checker) origin(origin *string, at *yamldoc.Node) {
	if *origin = strings.TrimSuffix(strings.ToLower(strings.TrimSpace(*origin)), "/"); *origin == "*" {
		return
	}
	u, err := url.Parse(*origin)
	if err != nil || !isHTTP(u) || *origin != u.Scheme+"://"+u.Host || !isHost(strings.TrimPrefix(u.Hostname(), "*.")) {
		c.fail(at, "expected an origin, such as https://app.example.com, with no path")
		return
	}
	if u.Scheme == "https" && u.Port() == "443" || u.Scheme == "http" && u.Port() == "80" {
		*origin = strings.TrimSuffix(*origin, ":"+u.Port())
	}
}

func (c *checker) tls(t *TLS, at *yamldoc.Node) {
	c.resolve(&t.CertFile)
	c.resolve(&t.KeyFile)
	if c.resolve(&t.ClientCAFile); t.ClientCAFile != "" && t.CertFile == "" {
		c.fail(at.Lookup("client_ca_file"), "client certificates need TLS; set cert_file and key_file")
	}
	if (t.CertFile == "") != (t.KeyFile == "") {
		c.fail(at, "cert_file and key_file go together; set both")
	} else if _, err := t.Server(); err != nil {
		c.warn(at, "%v; serving will fail", err)
	}
}

// exposure keeps a gateway that others can reach from being open by accident.
func (c *checker) exposure(cfg *Config, root *yamldoc.Node) {
	if cfg.Listen.Loopback() || cfg.Listen.AllowPublicUnauthenticated {
		return
	}
	const remedy = "use security.auth.mode jwt or api-key without allow_unauthenticated, " +
		"listen on 127.0.0.1, or set listen.allow_public_unauthenticated: true"
	auth, host := cfg.Security.Auth, root.Lookup("listen", "host")
	switch {
	case !auth.NeedsCredential():
		c.fail(host, "other machines can reach this address, and calls need no credential; "+remedy)
	case auth.Verifies():
		return
	default:
		c.warn(host, "other machines can reach this address, and passthrough-strict admits any Authorization header; "+
			"the agents must check it themselves, or use security.auth.mode jwt or api-key")
	}
	for i, agent := range cfg.Agents {
		if len(agent.Headers) > 0 {
			c.fail(root.Lookup("agents", i, "headers"), "these headers would be lent to unverified callers on other machines; "+remedy)
		}
		if agent.Auth != nil {
			c.fail(root.Lookup("agents", i, "auth"), "this credential would be lent to unverified callers on other machines; "+remedy)
		}
		if agent.TLS.CertFile != "" {
			c.fail(root.Lookup("agents", i, "tls"), "this certificate would be lent to unverified callers on other machines; "+remedy)
		}
	}
}

func isHost(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil {
		return true
	}
	return isName(host)
}

// isName accepts ASCII letters, digits, '-', '_' and '.', with no '-' or '.' first.
func isName(name string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."
	return name != "" && name[0] != '.' && name[0] != '-' && strings.Trim(name, allowed) == ""
}

func isPort(port string) bool {
	number, err := strconv.ParseUint(port, 10, 16)
	return err == nil && number > 0
}
