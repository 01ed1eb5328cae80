package pipeline

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// dropNominated removes the headers that Connection marks as for this hop alone.
func dropNominated(header http.Header) {
	for _, line := range header["Connection"] {
		for name := range strings.SplitSeq(line, ",") {
			header.Del(strings.TrimSpace(name))
		}
	}
}

// isHopOrFraming knows the canonical names that each side of the gateway writes for itself.
func isHopOrFraming(name string) bool {
	switch name {
	case "Connection", "Keep-Alive", "Proxy-Connection", "Proxy-Authenticate", "Proxy-Authorization",
		"Te", "Trailer", "Transfer-Encoding", "Upgrade", "Content-Length", "Content-Encoding":
		return true
	default:
		return strings.HasPrefix(name, "X-Sentinel-")
	}
}

// passesToAgent reports whether a caller's header may reach the agent.
func passesToAgent(name string, withCredentials bool) bool {
	switch name {
	case "Authorization", "Cookie", "Dpop", "X-Authz-Token", "X-Service-Key":
		return withCredentials
	case "Content-Type", "Expect", "Accept-Encoding", "Range", "If-Range", "If-None-Match", "If-Modified-Since":
		return false // the gateway reads whole, plain answers
	case "Forwarded", "X-Real-Ip", "X-Original-Url", "X-Rewrite-Url", "X-Http-Method", "X-Http-Method-Override", "X-Method-Override":
		return false // they would make the agent see another origin, path or method
	default:
		// CGI-style servers read an underscore as a dash, so such a name could pose as any other.
		return !isHopOrFraming(name) && !strings.HasPrefix(name, "X-Forwarded-") && !strings.Contains(name, "_")
	}
}

// passesToCaller reports whether an agent's header may reach the caller. All
// agents share the gateway's origin, so none may set its rules.
func passesToCaller(name string, withCredentials bool) bool {
	switch name {
	case "Set-Cookie":
		return withCredentials
	case "Location", "Content-Location", "Refresh", "Alt-Svc", "X-Powered-By", "Strict-Transport-Security", "Clear-Site-Data", "Etag",
		"Nel", "Report-To", "Service-Worker-Allowed":
		return false
	default:
		return !isHopOrFraming(name) && !strings.HasPrefix(name, "Access-Control-")
	}
}

// forwardsCredentials never gives a registered agent what the gateway has verified: its owner could use that as the caller.
// Nor does any agent get another's caller token.
func (c *call) forwardsCredentials() bool {
	if c.WithholdCredentials || len(c.caller.Chain) > 0 || c.Agent.Config.Registered != nil && c.caller.Verified {
		return false
	}
	return c.Config.Security.Auth.Passthrough() || c.Agent.Config.ForwardAuthorization
}

func (c *call) headerForAgent() http.Header {
	header := make(http.Header, len(c.header)+6)
	withCredentials := c.forwardsCredentials()
	for name, values := range c.header {
		if passesToAgent(name, withCredentials) || c.isUnderscoredKey(name) {
			header[name] = values
		}
	}
	if cookies := header["Cookie"]; cookies != nil {
		header["Cookie"] = withoutOwnCookies(cookies)
	}
	if !c.caller.Anonymous() {
		header["X-Sentinel-Subject"] = []string{escapeHeaderValue(c.caller.Subject)}
	}
	header["X-Forwarded-For"] = []string{c.Record.ClientAddress}
	header["Traceparent"] = []string{c.Record.Traceparent()}
	c.dropCallerTokens(header)
	c.addCallerToken(header)
	return header
}

// headerForCaller takes out of an agent's header what the caller may not see.
func (c *call) headerForCaller(header http.Header) http.Header {
	dropNominated(header)
	if cookies := header["Set-Cookie"]; cookies != nil {
		header["Set-Cookie"] = slices.DeleteFunc(cookies, isOwnCookie)
	}
	withCredentials := c.forwardsCredentials()
	echoesToken := func(value string) bool { return c.chain.token != "" && strings.Contains(value, c.chain.token) } // which lets its bearer act as the agent
	for name, values := range header {
		if !passesToCaller(name, withCredentials) || slices.ContainsFunc(values, echoesToken) {
			delete(header, name)
		}
	}
	return header
}

// escapeHeaderValue percent-encodes all but visible ASCII, so that two subjects never read the same.
func escapeHeaderValue(text string) string {
	unsafe := func(r rune) bool { return r <= ' ' || r > '~' || r == '%' }
	if !strings.ContainsFunc(text, unsafe) {
		return text
	}
	var escaped strings.Builder
	for _, b := range []byte(text) {
		if unsafe(rune(b)) {
			fmt.Fprintf(&escaped, "%%%02X", b)
		} else {
			escaped.WriteByte(b)
		}
	}
	return escaped.String()
}
