package policy

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/sentinel/sentinel/compiler"
	"github.com/sentinel/sentinel/server/auth"
)

const (
	webhookFactsVersion = 1
	maxWebhookFacts     = 16 << 10
)

// webhookFacts is what is stored of the call that registered a webhook. The zero value knows nothing.
type webhookFacts struct {
	Version int `json:"version"`
	// Rules are the rules on answers that applied to the call.
	Rules []string `json:"rules,omitempty"`

	Scheme        auth.Scheme `json:"scheme,omitempty"`
	Subject       string      `json:"subject,omitempty"`
	Verified      bool        `json:"verified,omitempty"`
	Issuer        string      `json:"issuer,omitempty"`
	Email         string      `json:"email,omitempty"`
	EmailVerified bool        `json:"email_verified,omitempty"`
	Teams         []string    `json:"teams,omitempty"`
	Roles         []string    `json:"roles,omitempty"`
	Scopes        []string    `json:"scopes,omitempty"`
	Permissions   []string    `json:"permissions,omitzero"`
	Chain         []string    `json:"chain,omitempty"`
	// These are set if the token did not tell all of them.
	DoubtfulTeams bool `json:"doubtful_teams,omitempty"`
	DoubtfulRoles bool `json:"doubtful_roles,omitempty"`

	Address     netip.Addr `json:"address,omitzero"`
	Method      string     `json:"method,omitempty"`
	CreatesPush bool       `json:"creates_push,omitempty"`
	Protocol    string     `json:"protocol,omitempty"`
	Tenant      string     `json:"tenant,omitempty"`

	Claims  kept[json.RawMessage] `json:"claims,omitzero"`
	Headers kept[[]string]        `json:"headers,omitzero"`
}

// kept is some of the members of an object. One that is known and has no value was absent.
type kept[V any] struct {
	All    bool         `json:"all,omitempty"`
	Known  []string     `json:"known,omitempty"`
	Values map[string]V `json:"values,omitempty"`
}

func (k *kept[V]) knows(names ...string) bool {
	return k.All || !slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(k.Known, name) })
}

func (k *kept[V]) covers(read *projection) bool {
	return read == nil || k.All || read.element() == nil && k.knows(slices.Collect(maps.Keys(read.named))...)
}

// keep takes the members of an object of the input. One that could not be read stays unknown.
func keep[V any](wanted *keys, members value) kept[V] {
	k := kept[V]{All: wanted.all, Known: slices.Clone(wanted.named), Values: map[string]V{}}
	read, ok := members.(object)
	if !ok {
		return kept[V]{}
	}
	for _, m := range read {
		if v, ok := m.value.(V); ok {
			k.Values[m.name] = v
		} else {
			k.forget(m.name)
		}
	}
	return k
}

func (k *kept[V]) forget(name string) {
	k.All, k.Known = false, slices.DeleteFunc(k.Known, func(known string) bool { return known == name })
}

// keysToKeep returns the keys of some fields that the access decision spells out, and all that deny_answer reads of them.
func (e *Engine) keysToKeep(paths ...string) *keys {
	wanted := &keys{}
	for _, path := range paths {
		if i := slices.IndexFunc(e.read, func(f selectedField) bool { return f.path() == path }); i >= 0 {
			wanted.named = append(wanted.named, e.read[i].keys.named...)
		}
		if read := e.answers.at(path); read != nil {
			wanted.all, wanted.named = wanted.all || read.element() != nil, slices.AppendSeq(wanted.named, maps.Keys(read.named))
		}
	}
	slices.Sort(wanted.named)
	wanted.named = slices.Compact(wanted.named)
	return wanted
}

// WebhookFacts returns what PlanNotification needs of the call that registers a webhook. It is small, and holds no credential or content.
func (e *Engine) WebhookFacts(in *Input, decision *Decision) []byte {
	caller, request := in.Caller, &in.Request
	always := func([]string) bool { return true }
	facts := webhookFacts{
		Version: webhookFactsVersion,
		Scheme:  caller.Scheme, Subject: caller.Subject, Verified: caller.Verified, Issuer: caller.Issuer, Email: caller.Email, EmailVerified: caller.EmailVerified,
		Teams: caller.Teams, Roles: caller.Roles, Scopes: caller.Scopes, Permissions: caller.Permissions, Chain: caller.Chain,
		DoubtfulTeams: caller.CheckTeams(always) != nil, DoubtfulRoles: caller.CheckRoles(always) != nil,
		Address: request.SourceIP, Method: request.Method, CreatesPush: request.CreatesPush, Protocol: request.Protocol, Tenant: request.Tenant,
		Claims: keep[json.RawMessage](e.keptClaims, readClaims(in, e.keptClaims)), Headers: keep[[]string](e.keptHeaders, headerLines(request, e.keptHeaders)),
	}
	for _, name := range append(slices.Clone(e.keptClaims.named), "groups") {
		if caller.CheckClaims(name) != nil {
			facts.Claims.forget(name)
		}
	}
	for _, rule := range e.contentRules {
		if _, applied := slices.BinarySearch(decision.ContentRules, rule.Name); applied && rule.Answers {
			facts.Rules = append(facts.Rules, rule.Name)
		}
	}
	// What does not fit is unknown, which can only make more rules apply.
	encoded, err := json.Marshal(&facts)
	if len(encoded) > maxWebhookFacts {
		facts.Claims, facts.Headers = kept[json.RawMessage]{}, kept[[]string]{}
		encoded, err = json.Marshal(&facts)
	}
	if err != nil || len(encoded) > maxWebhookFacts {
		return nil
	}
	return encoded
}

// readWebhookFacts takes facts that it cannot read for none.
func readWebhookFacts(stored []byte) *webhookFacts {
	facts := &webhookFacts{}
	if json.Unmarshal(stored, facts) != nil || facts.Version != webhookFactsVersion {
		return &webhookFacts{}
	}
	return facts
}

func (f *webhookFacts) input(agent Agent, now time.Time) *Input {
	in := &Input{
		Caller: &auth.Caller{
			Scheme: f.Scheme, Subject: f.Subject, Verified: f.Verified, Issuer: f.Issuer, Email: f.Email, EmailVerified: f.EmailVerified,
			Teams: f.Teams, Roles: f.Roles, Scopes: f.Scopes, Permissions: f.Permissions, Chain: f.Chain, Claims: map[string]any{},
		},
		Agent: agent, webhook: f,
		Request: Request{Method: f.Method, CreatesPush: f.CreatesPush, Protocol: f.Protocol, Tenant: f.Tenant, SourceIP: f.Address, Header: http.Header{}, Time: now},
	}
	for name, claim := range f.Claims.Values {
		var decoded any
		decoder := json.NewDecoder(bytes.NewReader(claim))
		decoder.UseNumber()
		_ = decoder.Decode(&decoded) // it is part of a valid document
		in.Caller.Claims[name] = decoded
	}
	for name, lines := range f.Headers.Values {
		if len(lines) == 0 { // a credential, of which only the presence is known
			lines = []string{""}
		}
		in.Request.Header[http.CanonicalHeaderKey(name)] = lines
	}
	return in
}

// tells reports whether the facts are enough to judge a condition.
func (f *webhookFacts) tells(condition compiler.Condition, caller *auth.Caller) bool {
	switch c := condition.(type) {
	case compiler.Agent:
		return true
	case compiler.Team:
		return f.Version != 0 && !f.DoubtfulTeams
	case compiler.Header:
		return f.Headers.knows(c.Name)
	case compiler.HeaderMissing:
		return f.Headers.knows(c.Names...)
	case compiler.Claim:
		for start := c.Path; f.Claims.knows(start); { // a claim's own name may hold dots
			dot := strings.LastIndexByte(start, '.')
			if dot < 0 {
				return caller.CheckClaimValues(c.Path, func([]string) bool { return true }) == nil
			}
			start = start[:dot]
		}
		return false
	default:
		return f.Version != 0
	}
}

// checkFor fails if deny_answer reads something of the call that was not kept.
func (f *webhookFacts) checkFor(j *answerJudge) error {
	var lost string
	switch {
	case f.Version == 0 && j.readsCall:
		lost = "the call"
	case f.DoubtfulTeams && j.needs.teams, f.DoubtfulRoles && j.needs.roles, !f.Claims.covers(j.claims):
		lost = "a claim"
	case !f.Headers.covers(j.headers) || !f.Headers.covers(j.headerLines):
		lost = "a header"
	default:
		return nil
	}
	return fmt.Errorf("it reads %s, which was not kept with the webhook; have the caller register the webhook again", lost)
}
