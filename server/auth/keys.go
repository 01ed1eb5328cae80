package auth

import (
	"strconv"
	"strings"

	"github.com/sentinel/sentinel/server/config"
)

func apiCallerKey(subject string) string { return "api-key " + subject }

// jwtCallerKey takes the subject as the token has it, without the issuer's prefix.
func jwtCallerKey(issuer, subject string) string {
	return "jwt " + strconv.Quote(issuer) + " " + subject
}

// UserKey is the Caller.Key of a user of the identity service. It has no issuer, so that tasks outlive a new external_url.
func UserKey(id string) string { return "identity " + id }

// AutonomousKey is the Caller.Key of an Agent Auth host or agent that acts for nobody.
func AutonomousKey(id string) string { return "agent_auth " + id }

// CallerKeys lists each Caller.Key that can stand behind a subject, as records show it.
func CallerKeys(cfg *config.Config, subject string) []string {
	if strings.HasPrefix(subject, UnverifiedPrefix) {
		return []string{subject}
	}
	var keys []string
	if cfg.Identity != nil {
		keys = append(keys, UserKey(subject))
	}
	if cfg.AgentAuth.Enabled {
		keys = append(keys, AutonomousKey(subject))
	}
	for _, scheme := range cfg.Security.Auth.Schemes {
		if scheme.APIKey != nil && scheme.APIKey.Subject == subject {
			keys = append(keys, apiCallerKey(subject))
		} else if jwt := scheme.JWT; jwt != nil && strings.HasPrefix(subject, jwt.Prefix) {
			keys = append(keys, jwtCallerKey(jwt.Issuer, subject[len(jwt.Prefix):]))
		}
	}
	return keys
}
