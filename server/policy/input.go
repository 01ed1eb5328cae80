package policy

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/sentinel/sentinel/compiler"
)

// maxHeaderLines bounds the work that a caller can cause by repeating a header.
const maxHeaderLines = 100

// field is input.<group>.<name>, or with no name the whole group. Only a field that is an object looks at the keys.
type field struct {
	group, name string
	read        func(*Input, *keys) value
}

// path is where the field is below input.
func (f field) path() string { return strings.TrimSuffix(f.group+"."+f.name, ".") }

// fields is the input contract, which input.schema.json describes.
func fields() []field {
	return []field{
		{"caller", "scheme", func(in *Input, _ *keys) value { return string(in.Caller.Scheme) }},
		{"caller", "subject", func(in *Input, _ *keys) value { return in.Caller.Subject }},
		{"caller", "verified", func(in *Input, _ *keys) value { return in.Caller.Verified }},
		{"caller", "issuer", func(in *Input, _ *keys) value { return in.Caller.Issuer }},
		{"caller", "email", func(in *Input, _ *keys) value { return in.Caller.Email }},
		{"caller", "email_verified", func(in *Input, _ *keys) value { return in.Caller.EmailVerified }},
		{"caller", "teams", func(in *Input, _ *keys) value { return in.Caller.Teams }},
		{"caller", "roles", func(in *Input, _ *keys) value { return in.Caller.Roles }},
		{"caller", "scopes", func(in *Input, _ *keys) value { return in.Caller.Scopes }},
		{"caller", "permissions", readPermissions},
		{"caller", "claims", readClaims},
		{"caller", "chain", func(in *Input, _ *keys) value { return in.Caller.Chain }},
		{"caller", "may_call", func(in *Input, _ *keys) value { return in.MayCall }},
		{"caller", "blocked", func(in *Input, _ *keys) value { return in.Blocked }},

		{"agent", "name", func(in *Input, _ *keys) value { return in.Agent.Name }},
		{"agent", "visibility", func(in *Input, _ *keys) value { return in.Agent.Visibility }},
		{"agent", "team_id", func(in *Input, _ *keys) value { return in.Agent.TeamID }},
		{"agent", "owner_email", func(in *Input, _ *keys) value { return in.Agent.OwnerEmail }},
		{"agent", "card_public", func(in *Input, _ *keys) value { return in.Agent.CardPublic }},

		{"request", "method", func(in *Input, _ *keys) value { return in.Request.Method }},
		{"request", "creates_push", func(in *Input, _ *keys) value { return in.Request.CreatesPush }},
		{"request", "protocol", func(in *Input, _ *keys) value { return in.Request.Protocol }},
		{"request", "tenant", func(in *Input, _ *keys) value { return in.Request.Tenant }},
		{"request", "task_id", func(in *Input, _ *keys) value { return in.Request.TaskID }},
		{"request", "context_id", func(in *Input, _ *keys) value { return in.Request.ContextID }},
		{"request", "source_ip", readSourceIP},
		{"request", "source_bits", func(in *Input, _ *keys) value { return compiler.AddressBits(in.Request.SourceIP) }},
		{"request", "headers", readHeaders},
		{"request", "header_lines", func(in *Input, k *keys) value { return headerLines(&in.Request, k) }},
		{"request", "text", func(in *Input, _ *keys) value { return in.Request.Text }},
		{"request", "version", readVersion},
		{"request", "message", readMessage},
		{"request", "options", readOptions},
		{"request", "params", readParams},
		{"request", "time", func(in *Input, _ *keys) value { return in.Request.Time.UTC().Format(time.RFC3339Nano) }},
		{"request", "local_time", readLocalTime},

		{"ownership", "tasks", func(in *Input, _ *keys) value { return in.Ownership.Tasks }},
		{"ownership", "context", func(in *Input, _ *keys) value { return in.Ownership.Context }},

		{"registry", "assigns_team", func(in *Input, _ *keys) value { return in.Registry.AssignsTeam }},
		{"registry", "assigns_owner", func(in *Input, _ *keys) value { return in.Registry.AssignsOwner }},
		{"registry", "read_only", func(in *Input, _ *keys) value { return in.Registry.ReadOnly }},

		{"capability", "name", func(in *Input, _ *keys) value { return in.Capability.Name }},
		{"capability", "grant", readGrant},
		{"capability", "arguments", func(in *Input, _ *keys) value { return objectOr(in.Capability.Arguments) }},

		{"findings", "", readFindings},
	}
}

func readPermissions(in *Input, _ *keys) value {
	if in.Caller.Permissions == nil {
		return nil
	}
	return in.Caller.Permissions
}

func readClaims(in *Input, k *keys) value {
	names := k.named
	if k.all {
		names = slices.Sorted(maps.Keys(in.Caller.Claims))
	}
	var claims object
	for _, name := range names {
		if claim, ok := in.Caller.Claims[name]; ok {
			encoded, err := json.Marshal(claim)
			if err != nil {
				return err
			}
			claims = append(claims, member{name, json.RawMessage(encoded)})
		}
	}
	return claims
}

func readSourceIP(in *Input, _ *keys) value {
	if !in.Request.SourceIP.IsValid() {
		return ""
	}
	return in.Request.SourceIP.Unmap().WithZone("").String()
}

// objectOr is the JSON, or an empty object for none.
func objectOr(raw []byte) value {
	if len(raw) == 0 {
		return object{}
	}
	return json.RawMessage(raw)
}

func readLocalTime(in *Input, k *keys) value {
	times := make(object, len(k.zones))
	for i, zone := range k.zones {
		local := in.Request.Time.In(zone)
		hour, minute, _ := local.Clock()
		shown := time.Duration(k.held(k.named[i], hour*60+minute)) * time.Minute
		times[i] = member{k.named[i], object{{"clock", time.Time{}.Add(shown).Format("15:04")}, {"day", local.Weekday().String()}}}
	}
	return times
}

// held is the minute of the day that the policy sees in a zone.
func (k *keys) held(zone string, minute int) int {
	if k.edges == nil {
		return minute
	}
	if passed, _ := slices.BinarySearch(k.edges[zone], minute+1); passed > 0 {
		return k.edges[zone][passed-1]
	}
	return 0
}

func readHeaders(in *Input, k *keys) value {
	var headers object
	for _, m := range headerLines(&in.Request, k) {
		if lines, readable := m.value.([]string); !readable {
			headers = append(headers, m)
		} else if len(lines) > 0 {
			headers = append(headers, member{m.name, strings.Join(lines, ", ")})
		}
	}
	return headers
}

// headerLines lists a credential with no lines, so that its presence is all that shows.
func headerLines(request *Request, k *keys) object {
	var headers object
	add := func(name string, lines []string) {
		name = strings.ToLower(name)
		switch {
		case len(lines) == 0 || !k.wants(name):
		case compiler.IsCredential(name):
			headers = append(headers, member{name, []string{}})
		case len(lines) > maxHeaderLines:
			headers = append(headers, member{name, fmt.Errorf("the header %.64q has more than %d lines", name, maxHeaderLines)})
		default:
			headers = append(headers, member{name, validLines(lines)})
		}
	}
	for name, lines := range request.Header {
		add(name, lines)
	}
	if request.Host != "" && len(request.Header["Host"]) == 0 {
		add("host", []string{request.Host})
	}
	slices.SortFunc(headers, func(a, b member) int { return strings.Compare(a.name, b.name) })
	return headers
}

// validLines makes each byte that is not UTF-8 a U+FFFD, which wildcards match like any character.
func validLines(lines []string) []string {
	if !slices.ContainsFunc(lines, func(line string) bool { return !utf8.ValidString(line) }) {
		return lines
	}
	valid := make([]string, len(lines))
	for i, line := range lines {
		valid[i] = string([]rune(line))
	}
	return valid
}
