package config

import (
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/sentinel/sentinel/compiler/yamldoc"
)

func isHTTP(u *url.URL) bool { return u.Scheme == "http" || u.Scheme == "https" }

// httpURL returns nil for a bad URL. No message repeats it, since it may hold a password.
func (c *checker) httpURL(raw string, at *yamldoc.Node) *url.URL {
	u, err := url.Parse(strings.TrimSpace(raw))
	switch {
	case err != nil || !isHTTP(u) || u.Hostname() == "":
		c.fail(at, "expected a URL that starts with https:// or http://")
	case u.User != nil:
		c.fail(at, "a URL must not hold a user name or password")
	case u.Port() != "" && !isPort(u.Port()):
		c.fail(at, "the URL's port must be from 1 to 65535")
	default:
		return u
	}
	return nil
}

// baseURL is httpURL for one that paths are added to.
func (c *checker) baseURL(raw *string, at *yamldoc.Node) *url.URL {
	u := c.httpURL(*raw, at)
	if u == nil {
		return nil
	}
	if strings.ContainsAny(*raw, "?#") {
		c.fail(at, "this URL must not have a query or a fragment")
	}
	*raw = u.String()
	return u
}

func leavesInPlainText(u *url.URL) bool {
	return u != nil && u.Scheme == "http" && !IsLoopback(u.Hostname())
}

// encrypted refuses plain http that leaves the machine, unless the switch named is on.
func (c *checker) encrypted(u *url.URL, allowInsecure bool, switchName string, at *yamldoc.Node) {
	if leavesInPlainText(u) && !allowInsecure {
		c.fail(at, "plain http is allowed only to loopback; use https, or set "+switchName+": true in the configuration file")
	}
}

// alwaysEncrypted is encrypted for a URL that has no such switch.
func (c *checker) alwaysEncrypted(u *url.URL, at *yamldoc.Node) {
	if leavesInPlainText(u) {
		c.fail(at, "plain http is allowed only to loopback; use https")
	}
}

func (c *checker) caFile(path *string, at *yamldoc.Node) {
	c.resolve(path)
	if _, err := RootCAs(*path); err != nil {
		c.warn(at, "%v; serving will fail", err)
	}
}

// headers checks headers that the gateway will send, and returns them under canonical names.
func (c *checker) headers(headers map[string]Secret, at *yamldoc.Node) map[string]Secret {
	if len(headers) == 0 {
		return nil
	}
	canonical := make(map[string]Secret, len(headers))
	for _, entry := range at.Entries() {
		name := http.CanonicalHeaderKey(entry.Key.Text())
		value := strings.TrimSpace(string(headers[entry.Key.Text()]))
		switch _, repeated := canonical[name]; {
		case !httpguts.ValidHeaderFieldName(name):
			c.fail(entry.Key, "this is not a valid header name")
		case isReservedHeader(name):
			c.fail(entry.Key, "this header is the gateway's own to set")
		case repeated:
			c.fail(entry.Key, "this header is already set; names ignore case")
		case value == "":
			c.fail(entry.Value, "must not be empty")
		case !httpguts.ValidHeaderFieldValue(value):
			c.fail(entry.Value, "a header value must not hold a line break or a control character")
		}
		canonical[name] = Secret(value)
	}
	return canonical
}

func isReservedHeader(name string) bool {
	// Some servers read _ in a header name as -.
	switch name = strings.ReplaceAll(strings.ToLower(name), "_", "-"); name {
	case "host", "connection", "keep-alive", "proxy-authenticate", "proxy-authorization",
		"proxy-connection", "te", "trailer", "transfer-encoding", "upgrade":
		return true
	default:
		return strings.HasPrefix(name, "content-") || strings.HasPrefix(name, "x-sentinel-")
	}
}
