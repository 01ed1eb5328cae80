package auth

import (
	"encoding/json"
	"fmt"
	"strings"

	"github.com/sentinel/sentinel/server/internal/jwtclaims"
	"github.com/sentinel/sentinel/server/refusal"
)

// doubt notes that a claim which should be a list of names may stand for more names than were read. The zero value is none.
type doubt struct {
	path string
	// unread are the names that it may stand for, beyond those that listOf finds.
	unread []string
}

// doubtAbout spells the names as the caller would have them: less strip, and after prefix.
func doubtAbout(claims map[string]any, path, strip, prefix string) doubt {
	claim, _ := jwtclaims.Lookup(claims, path)
	unread := stripped(unreadNames(claim), strip)
	if len(unread) == 0 && !leavesOut(claims, path) {
		return doubt{}
	}
	for i := range unread {
		unread[i] = prefix + unread[i]
	}
	return doubt{path, unread}
}

// CheckTeams refuses a token that leaves out its teams, or holds some in a shape that is not read, if matter says that those teams count.
func (c *Caller) CheckTeams(matter func(unread []string) bool) error {
	return c.check(c.doubtfulTeams, matter, ", or set jwt.claims.teams to a claim that is one")
}

// CheckRoles is CheckTeams for roles.
func (c *Caller) CheckRoles(matter func(unread []string) bool) error {
	return c.check(c.doubtfulRoles, matter, ", or set jwt.claims.roles to a claim that is one")
}

// CheckClaimValues is CheckTeams for the claim at a dotted path.
func (c *Caller) CheckClaimValues(path string, matter func(unread []string) bool) error {
	return c.check(doubtAbout(c.Claims, path, "", ""), matter, "")
}

func (c *Caller) check(d doubt, matter func([]string) bool, otherCure string) error {
	if d.path == "" {
		return nil
	}
	if err := c.CheckClaims(d.path); err != nil || !matter(d.unread) {
		return err
	}
	refused := refusal.Hinted(refusal.AuthInvalid, "The token's %q claim is not a name or a list of names, so policy cannot read it. "+
		"Have the issuer send a list of strings%s", d.path, otherCure)
	refused.Cause = fmt.Errorf("the token's %q claim is not a name or a list of names", d.path)
	return refused
}

// unreadNames finds names in objects, in inner lists and in JSON inside a string. A claim that is one string may
// also be a joined list. An element is never taken for one, since its issuer can send lists.
func unreadNames(claim any) (names []string) {
	items, isList := claim.([]any)
	if !isList {
		if joined, ok := decoded(claim).(string); ok {
			return splitNames(joined)
		}
		items = []any{claim}
	}
	for _, item := range items {
		switch inner := decoded(item).(type) {
		case map[string]any, []any:
			names = appendNames(names, inner)
		}
	}
	return names
}

// appendNames adds every key and scalar in value.
func appendNames(names []string, value any) []string {
	switch value := decoded(value).(type) {
	case nil:
	case map[string]any:
		for key, member := range value {
			names = appendNames(append(names, key), member)
		}
	case []any:
		for _, item := range value {
			names = appendNames(names, item)
		}
	default:
		names = append(names, fmt.Sprint(value))
	}
	return names
}

// splitNames reads "a,b", "a; b", "[a, b]" and "[a b]". It finds nothing in one name, such as a directory's CN=a,OU=b.
func splitNames(joined string) (names []string) {
	joined = strings.TrimSpace(joined)
	bracketed := strings.HasPrefix(joined, "[") && strings.HasSuffix(joined, "]")
	if bracketed {
		joined = joined[1 : len(joined)-1]
	} else if !strings.ContainsAny(joined, ",;") {
		return nil
	}
	for name := range strings.FieldsFuncSeq(joined, func(r rune) bool { return r == ',' || r == ';' }) {
		if name = strings.Trim(name, ` "'`); name != "" && !strings.Contains(name, "=") {
			names = append(names, name)
		}
	}
	if bracketed && len(names) == 1 {
		names = append(names, strings.Fields(names[0])...)
	}
	return names
}

// decoded opens an object or a list that an issuer has written into a string.
func decoded(claim any) any {
	s := strings.TrimSpace(text(claim))
	if s == "" || s[0] != '{' && s[0] != '[' || !json.Valid([]byte(s)) {
		return claim
	}
	var inner any
	decoder := json.NewDecoder(strings.NewReader(s))
	decoder.UseNumber()
	_ = decoder.Decode(&inner) // it is valid
	return inner
}
