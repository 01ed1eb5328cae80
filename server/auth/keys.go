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

// CallerKeys lists each Caller.Key that can stand behind a subject, as records show it.
func CallerKeys(cfg config.Auth, subject string) []string {
	if strings.HasPrefix(subject, UnverifiedPrefix) {
		return []string{subject}
	}
	var keys []string
	for _, scheme := range cfg.Schemes {
		if scheme.APIKey != nil && scheme.APIKey.Subject == subject {
			keys = append(keys, apiCallerKey(subject))
		} else if jwt := scheme.JWT; jwt != nil && strings.HasPrefix(subject, jwt.Prefix) {
			keys = append(keys, jwtCallerKey(jwt.Issuer, subject[len(jwt.Prefix):]))
		}
	}
	return keys
}
