package telemetry

import (
	"cmp"
	"math"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"
)

const (
	maxTextBytes = 512
	maxListItems = 256
	maxListBytes = 8 << 10
	cutMark      = "…"
)

// The objects of an audit line. OpenTelemetry's attributes are flat, so there a
// group other than the first becomes a prefix of the key.
const (
	groupAttributes = "attributes"
	groupStream     = "stream"
	groupRateLimit  = "rate_limit_state"
)

// appendFields is the one declaration of what a record says. The audit line, the
// span and the log record are all written from its result.
func (rec *Record) appendFields(fields []field) []field {
	status, decision := "allow", "ALLOW"
	if rec.Blocked {
		status, decision = "block", "DENY"
	}
	fields = append(fields,
		text("a2a.method", rec.HTTPMethod),
		text("a2a.protocol", rec.Protocol),
		text("a2a.target_agent", rec.Agent),
		text("a2a.auth.scheme", cmp.Or(rec.AuthScheme, "none")),
		text("a2a.auth.subject", rec.Subject),
		text("a2a.status", status),
		text("a2a.block_reason", rec.BlockReason),
		text("a2a.start_time", rec.Start.UTC().Format(time.RFC3339Nano)),
		text("a2a.operation", rec.Operation),
		text("a2a.policy.rule", rec.Rule),
		uncutText("a2a.policy.revision", rec.Policy.Revision),
		text("client.address", rec.ClientAddress),
		list("a2a.auth.teams", rec.Teams),
		list("a2a.auth.roles", rec.Roles),
		list("a2a.auth.permissions", rec.Permissions),
		number("http.response.status_code", int64(rec.Status)),
		text("url.path", rec.Path),
		text("resource_type", cmp.Or(rec.ResourceType, "a2a_agent")),
		text("resource_id", cmp.Or(rec.ResourceID, rec.Agent)),
		text("decision", decision),
		text("user_email", rec.Email),
		text("reason", rec.Reason),
	)
	fields = rec.appendIDs(fields)
	fields = rec.Policy.appendFields(fields)
	fields = rec.appendContent(fields)
	fields = appendIfSet(fields, text("enduser.id", rec.EndUser))
	fields = appendIfSet(fields, text("a2a.auth.calling_agent", rec.CallingAgent))
	fields = rec.appendChain(fields)
	fields = appendIfSet(fields, text("a2a.capability", rec.Capability))
	fields = appendIfSet(fields, text("error.type", rec.errorType()))
	fields = appendIfSet(fields, text("a2a.replay.warning", rec.ReplayWarning))
	fields = appendIfSet(fields, uncutText("a2a.request.body", rec.Body))
	if s := rec.Stream; s != nil {
		fields = append(fields,
			number("events", int64(s.Events)).in(groupStream),
			number("duration_ms", s.Duration.Milliseconds()).in(groupStream))
	}
	if l := rec.RateLimit; l != nil {
		fields = append(fields,
			number(l.Scope+"_remaining", int64(min(l.Remaining, math.MaxInt64))).in(groupRateLimit),
			number(l.Scope+"_reset_secs", int64(math.Ceil(l.Reset.Seconds()))).in(groupRateLimit))
	}
	return fields
}

func (rec *Record) appendChain(fields []field) []field {
	fields = appendIfSet(fields, text("a2a.chain.id", rec.ChainID))
	if len(rec.Chain) > 0 {
		fields = append(fields, list("a2a.auth.chain", rec.Chain), text("a2a.chain.parent_span_id", rec.CalledFrom.String()))
	}
	return appendIfSet(fields, text("a2a.chain.first_address", rec.Policy.FirstAddress))
}

func (p *Policy) appendFields(fields []field) []field {
	fields = appendIfSet(fields, text("a2a.policy.decided_by", p.DecidedBy))
	fields = appendIfSet(fields, text("a2a.policy.shadow_rule", p.ShadowRule))
	fields = appendIfSet(fields, text("a2a.policy.shadow_effect", p.ShadowEffect))
	fields = appendIfSet(fields, text("a2a.auth.issuer", p.Issuer))
	if p.EmailVerified {
		fields = append(fields, flag("a2a.auth.email_verified"))
	}
	if len(p.Scopes) > 0 {
		fields = append(fields, list("a2a.auth.scopes", p.Scopes))
	}
	if p.OwnPermissions != nil {
		fields = append(fields, list("a2a.auth.own_permissions", p.OwnPermissions))
	}
	if p.CreatesPush {
		fields = append(fields, flag("a2a.creates_push"))
	}
	return fields
}

// errorType follows OpenTelemetry: a 5xx with no better name is its status code.
func (rec *Record) errorType() string {
	if !rec.failed() {
		return ""
	}
	return cmp.Or(rec.Failure, rec.BlockReason, strconv.Itoa(rec.Status))
}

type fieldKind uint8

const (
	textField fieldKind = iota
	listField
	numberField
	flagField // true; one that is false is left out
)

// field is one attribute, already bounded and valid UTF-8.
type field struct {
	group, key string
	kind       fieldKind
	text       string
	list       []string
	number     int64
}

func text(key, value string) field {
	return field{group: groupAttributes, key: key, kind: textField, text: clip(value, maxTextBytes)}
}

// uncutText is for a value whose length the operator has bounded.
func uncutText(key, value string) field {
	return field{group: groupAttributes, key: key, kind: textField, text: clip(value, math.MaxInt)}
}

func list(key string, values []string) field {
	return field{group: groupAttributes, key: key, kind: listField, list: clipList(values)}
}

func number(key string, value int64) field {
	return field{group: groupAttributes, key: key, kind: numberField, number: value}
}

func flag(key string) field { return field{group: groupAttributes, key: key, kind: flagField} }

func (f field) in(group string) field {
	f.group = group
	return f
}

func appendIfSet(fields []field, f field) []field {
	if f.text == "" {
		return fields
	}
	return append(fields, f)
}

// clip returns s as valid UTF-8 of at most limit bytes, followed by a mark if it was cut.
func clip(s string, limit int) string {
	if len(s) <= limit && utf8.ValidString(s) {
		return s
	}
	var clean []byte
	for _, r := range s {
		if len(clean)+utf8.RuneLen(r) > limit {
			return string(clean) + cutMark
		}
		clean = utf8.AppendRune(clean, r)
	}
	return string(clean)
}

// clipList bounds each item and the whole. A list that was cut ends with the mark.
// It copies values only to change them, since other requests share them.
func clipList(values []string) []string {
	clipped, copied, size := values, false, 0
	for i, value := range values {
		item := clip(value, maxTextBytes)
		if size += len(item); size > maxListBytes || i == maxListItems {
			return append(clipped[:i:i], cutMark)
		}
		if item != value {
			if !copied {
				clipped, copied = slices.Clone(values), true
			}
			clipped[i] = item
		}
	}
	return clipped
}
