package agents

import (
	"net/netip"
	"net/url"
	"path"
	"slices"
	"strings"
)

// serverOf is the same for the usual spellings of one host and port.
func serverOf(u *url.URL) string {
	host, port := strings.TrimSuffix(strings.ToLower(u.Hostname()), "."), strings.TrimLeft(u.Port(), "0")
	if addr, err := netip.ParseAddr(host); err == nil {
		if host = addr.Unmap().String(); host == "127.0.0.1" || host == "::1" || addr.IsUnspecified() {
			host = "localhost"
		}
	}
	if port == "" {
		port = map[string]string{"http": "80", "https": "443"}[u.Scheme]
	}
	return host + " " + port
}

// namesServer reports whether u has the host and port of server. 0.0.0.0 only says where some process listens.
func namesServer(u *url.URL, server string) bool {
	addr, _ := netip.ParseAddr(u.Hostname())
	return u.Host != "" && !addr.Unmap().IsUnspecified() && serverOf(u) == server
}

// lenientPath spells an escaped path as the most lenient proxy and router would read it, with its dots still in it.
func lenientPath(escaped string) string {
	const mostProxies = 3 // each may decode it once
	for range mostProxies {
		if decoded, err := url.PathUnescape(escaped); err == nil {
			escaped = decoded
		}
	}
	escaped = strings.ReplaceAll(strings.ToLower(escaped), `\`, "/")
	if !strings.Contains(escaped, ";") {
		return escaped
	}
	segments := strings.Split(escaped, "/")
	for i := range segments {
		segments[i], _, _ = strings.Cut(segments[i], ";")
	}
	return strings.Join(segments, "/")
}

// hasParentSegment reports whether some server could read a step to the parent in an escaped path.
func hasParentSegment(escaped string) bool { return strings.Contains(lenientPath(escaped)+"/", "/../") }

// mount is a lenientPath, with a slash at its end.
type mount string

func mountOf(escaped string) mount {
	return mount(strings.TrimRight(path.Clean("/"+lenientPath(escaped)), "/") + "/")
}

// within reports whether any server could take m for outer, or for a path below it.
func (m mount) within(outer mount) bool { return strings.HasPrefix(string(m), string(outer)) }

// startsWith reports whether every server takes an escaped path for outer, or for a path below it.
func startsWith(escaped, outer string) bool {
	if outer == "" {
		return true
	}
	inner, want := strings.Split(escaped, "/"), strings.Split(outer, "/")
	return len(inner) >= len(want) && slices.EqualFunc(inner[:len(want)], want, func(a, b string) bool {
		a, _ = url.PathUnescape(a) // both come from parsed URLs
		b, _ = url.PathUnescape(b)
		return a == b
	})
}
