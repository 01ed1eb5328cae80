package frontend

import (
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/sentinel/sentinel/server/limits"
	"github.com/sentinel/sentinel/server/refusal"
)

func (s *site) clientOf(r *http.Request) limits.Client {
	return limits.ClientOf(r, s.cfg.Listen.TrustedProxies)
}

// baseURL is the gateway's address as this caller knows it.
func (s *site) baseURL(r *http.Request, client limits.Client) string {
	if s.cfg.ExternalURL != "" {
		return s.cfg.ExternalURL
	}
	host := r.Host
	if forwarded := lastForwarded(r, "X-Forwarded-Host"); client.ViaTrustedProxy && isHost(forwarded) {
		host = forwarded
	}
	if !isHost(host) || !s.hostListed(hostname(host)) {
		return "" // links are then relative
	}
	if overHTTPS(r, client) {
		return "https://" + host
	}
	return "http://" + host
}

func overHTTPS(r *http.Request, client limits.Client) bool {
	return r.TLS != nil || client.ViaTrustedProxy && strings.EqualFold(lastForwarded(r, "X-Forwarded-Proto"), "https")
}

// lastForwarded is the entry that the nearest proxy wrote; earlier ones may be the caller's.
func lastForwarded(r *http.Request, name string) string {
	lines := r.Header[name]
	if len(lines) == 0 {
		return ""
	}
	last := lines[len(lines)-1]
	return strings.TrimSpace(last[strings.LastIndexByte(last, ',')+1:])
}

func isHost(host string) bool {
	const longestHost = 253 + len(":65535")
	parsed, err := url.Parse("//" + host)
	return err == nil && host != "" && len(host) <= longestHost && parsed.Host == host
}

func hostname(host string) string {
	return strings.TrimSuffix(strings.ToLower((&url.URL{Host: host}).Hostname()), ".")
}

// checkHost enforces listen.allowed_hosts. Without that list a gateway on
// loopback still refuses web pages that reach it under a name of their own,
// which is how DNS rebinding gets at local services.
func (s *site) checkHost(r *http.Request, client limits.Client) error {
	listen := &s.cfg.Listen
	if len(listen.AllowedHosts) > 0 {
		if s.hostListed(hostname(r.Host)) {
			return nil
		}
		return refusal.New(refusal.HostNotAllowed)
	}
	if len(r.Header["Origin"]) == 0 || !listen.Loopback() || client.ViaTrustedProxy {
		return nil
	}
	if name := hostname(r.Host); name == "localhost" || isAddress(name) || s.isExternalHost(name) {
		return nil
	}
	return refusal.New(refusal.HostNotAllowed)
}

func (s *site) hostListed(name string) bool {
	allowed := s.cfg.Listen.AllowedHosts
	for _, pattern := range allowed {
		if suffix, wild := strings.CutPrefix(pattern, "*"); name == pattern || wild && strings.HasSuffix(name, suffix) {
			return true
		}
	}
	return len(allowed) == 0 || s.isExternalHost(name)
}

func (s *site) isExternalHost(name string) bool {
	external, err := url.Parse(s.cfg.ExternalURL)
	return err == nil && external.Host != "" && hostname(external.Host) == name
}

func isAddress(name string) bool {
	_, err := netip.ParseAddr(name)
	return err == nil
}

// withHostCheck guards the gateway's own pages. Probes come by address, so any address passes.
func (s *site) withHostCheck(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := s.checkHost(r, s.clientOf(r)); err != nil && !isAddress(hostname(r.Host)) {
			refusal.From(err).Write(w, refusal.Format{BaseURL: s.cfg.ExternalURL})
			return
		}
		next.ServeHTTP(w, r)
	})
}
