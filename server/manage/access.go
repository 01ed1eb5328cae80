package manage

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"strings"

	"github.com/sentinel/sentinel/server/auth"
	"github.com/sentinel/sentinel/server/refusal"
)

// Protocol marks the records of the management listener.
const Protocol = "management"

// ConsoleProtocol marks those of the console on the main listener.
const ConsoleProtocol = "console"

// TokenHolder is the subject, in records, of whoever has the management token.
const TokenHolder = "operator"

// Authenticate reports whether a request carries the management token that is in force.
// Any other credential is an error, and never counts as none.
func (m *Manager) Authenticate(header http.Header) (bool, error) {
	lines := header.Values("Authorization")
	if len(lines) == 0 {
		return false, nil
	}
	scheme, token, _ := strings.Cut(lines[0], " ")
	if len(lines) > 1 || !strings.EqualFold(scheme, "Bearer") || !m.IsToken(strings.TrimSpace(token)) {
		return false, refusal.Hinted(refusal.AuthInvalid, "Send mcp.auth.token as a bearer token. With no Authorization header you can read only what is open to all")
	}
	return true, nil
}

// IsToken compares digests, so that its time tells nothing of the token or its length.
func (m *Manager) IsToken(presented string) bool {
	token := m.State().Config.MCP.Auth.Token
	want, got := sha256.Sum256([]byte(token)), sha256.Sum256([]byte(presented))
	return subtle.ConstantTimeCompare(want[:], got[:]) == 1 && token != ""
}

// RefuseAnonymous records a change that was asked for without the token, and returns its refusal.
func (m *Manager) RefuseAnonymous(operation string) error {
	return m.Audited("", operation, func(actor Actor) error {
		actor.Record.AuthScheme = string(auth.SchemeNone)
		if m.State().Config.MCP.Auth.Token == "" {
			return refusal.Hinted(refusal.AuthRequired, "Set mcp.auth.token: without it the management listener is read-only")
		}
		return refusal.Hinted(refusal.AuthRequired, "Give mcp.auth.token: as a bearer token, or by signing in to the console")
	})
}
