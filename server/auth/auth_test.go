package auth

import (
	"errors"
	"net/http/httptest"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/sentinel/sentinel/server/config"
)

func TestModes(t *testing.T) {
	p := newProvider(t, httptest.NewServer)
	schemes := ", schemes: [" + p.scheme() + ", {api_key: {secret: hunter2}}]"
	const anonymous, required, invalid, opaque = "^$", "required", "invalid", "^unverified:[0-9a-f]{16}$"
	requests := [][]string{
		nil, {" "}, {"Bearer "}, {p.bearer(nil)}, {"bEARER  hunter2"}, {"Bearer hunter"}, {"Basic hunter2"}, {"hunter2"},
		{"Bearer hunter2", "Bearer hunter2"}, {"Bearer hunter2" + strings.Repeat("x", maxCredentialBytes)},
	}
	for settings, outcomes := range map[string][]string{
		"none":               {anonymous, anonymous, anonymous, anonymous, anonymous, anonymous, anonymous, anonymous, anonymous, anonymous},
		"passthrough":        {anonymous, anonymous, anonymous, "^unverified:alice$", opaque, opaque, opaque, opaque, invalid, invalid},
		"passthrough-strict": {required, required, required, "^unverified:alice$", opaque, opaque, opaque, opaque, invalid, invalid},
		"jwt":                {required, required, required, "^alice$", "^api-key-user$", invalid, invalid, invalid, invalid, invalid},
		"api-key":            {required, required, required, "^alice$", "^api-key-user$", invalid, invalid, invalid, invalid, invalid},

		"jwt, allow_unauthenticated: true": {anonymous, anonymous, anonymous, "^alice$", "^api-key-user$", invalid, invalid, invalid, invalid, invalid},
	} {
		a := build(t, nil, "mode: %s", settings+schemes)
		for i, headers := range requests {
			caller, err := authenticate(a, headers...)
			wantErr, wantSubject := map[string]error{required: ErrRequired, invalid: ErrInvalid}[outcomes[i]], outcomes[i]
			if wantErr != nil {
				wantSubject = anonymous
			}
			if !errors.Is(err, wantErr) || !regexp.MustCompile(wantSubject).MatchString(caller.Subject) || caller.Scheme == "" {
				t.Errorf("mode %s, request %d: got %+v, %v; want %s", settings, i, caller, err, outcomes[i])
			}
			if err != nil && strings.Contains(err.Error(), "hunter") {
				t.Errorf("%v shows the credential", err)
			}
		}
	}
}

func TestUnknownModeIsNotOpen(t *testing.T) {
	if _, err := New(config.Auth{Mode: "future"}, nil, nil); err == nil {
		t.Error("no error")
	}
}

func TestUnverifiedTokenGivesOnlyASubject(t *testing.T) {
	p, a := newProvider(t, httptest.NewServer), build(t, nil, "mode: passthrough")
	boastful := accepted(t, a, p.bearer(claims{"teams": "ops", "roles": "admin", "permissions": "agents.admin", "email": "a@example.com", "email_verified": true}))
	want := &Caller{Scheme: SchemeBearer, Subject: "unverified:alice", Key: boastful.Key, Owner: boastful.Owner}
	if !reflect.DeepEqual(boastful, want) {
		t.Errorf("got %+v", boastful)
	}
	if forged := accepted(t, a, p.bearer(nil)); forged.Owner == boastful.Owner || forged.Key == boastful.Key {
		t.Error("a forged subject owns another's tasks, or spends another's limits")
	}
	for _, subject := range []any{"a\r\nX-Evil: 1", strings.Repeat("a", 300), []any{"a"}, absent{}} {
		if got := accepted(t, a, p.bearer(claims{"sub": subject})).Subject; len(got) != len(UnverifiedPrefix)+shortDigestLength {
			t.Errorf("sub %q gives %q", subject, got)
		}
	}
}

func TestAPIKeysStandForTheirOwnCallers(t *testing.T) {
	a := build(t, nil, `mode: api-key, schemes: [{api_key: {secret: one}},
  {api_key: {secret: two, subject: ci, teams: ops, permissions: agents.read}}, {api_key: {secret: three, permissions: []}}]`)
	want := &Caller{
		Scheme: SchemeAPIKey, Subject: "ci", Verified: true, Key: "api-key ci", Owner: "api-key ci",
		Teams: []string{"ops"}, Permissions: []string{"agents.read"}, apiKey: new(digestOf("two"))[:], KeyID: "config:ci",
	}
	if got := accepted(t, a, "Bearer two"); !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v", got)
	}
	if accepted(t, a, "Bearer one").Permissions != nil || accepted(t, a, "Bearer three").Permissions == nil {
		t.Error("no permissions key and an empty one must differ")
	}
	if caller, err := authenticate(a, "Bearer four"); !errors.Is(err, ErrInvalid) || caller.Scheme != SchemeAPIKey {
		t.Errorf("got %+v, %v", caller, err)
	}
}
