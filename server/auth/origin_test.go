package auth

import (
	"net/http/httptest"
	"reflect"
	"slices"
	"testing"
)

func TestACallerIsFoundAgainOnlyWhileItsCredentialHolds(t *testing.T) {
	p, other := newProvider(t, httptest.NewServer), newProvider(t, httptest.NewServer)
	first := accepted(t, build(t, nil, "mode: jwt, schemes: %s", p.scheme()), p.bearer(claims{"teams": []string{"ops"}}))
	replica := build(t, nil, "mode: jwt, schemes: %s", p.scheme()) // which has fetched no keys yet
	if again, err := replica.Again(t.Context(), first.Origin()); err != nil || !reflect.DeepEqual(again, first) {
		t.Errorf("got %+v, %v", again, err)
	}
	withdrawn := first.Origin()
	withdrawn.SigningKey = make([]byte, len(withdrawn.SigningKey))
	if _, err := replica.Again(t.Context(), withdrawn); err == nil {
		t.Error("a key that the issuer does not publish holds")
	}
	if _, err := build(t, nil, "mode: jwt, schemes: %s", other.scheme()).Again(t.Context(), first.Origin()); err == nil {
		t.Error("an issuer that was removed holds")
	}
}

func TestAnAgentActsForItsCallerAndNeverAsAnAdmin(t *testing.T) {
	user := (&Caller{Key: "k", Owner: "o", Permissions: []string{"tasks.admin"}, Scopes: []string{"agents.admin"}}).For("via 1:x")
	acting := user.Through([]string{"a", "b:1"})
	if first, agent := SplitOwner(acting.Owner); first != user.Owner || agent != "b:1" || acting.Key == user.Key {
		t.Errorf("got %q through %q", first, agent)
	}
	if _, agent := SplitOwner(user.Owner); agent != "" {
		t.Errorf("an end user's name makes the agent %q", agent)
	}
	// Nil permissions would give it those of its roles, or the defaults.
	if acting.Permissions == nil || len(acting.Permissions) > 0 || !slices.Equal(acting.Scopes, []string{"agents.read", "agents.invoke"}) {
		t.Errorf("got %#v and %v", acting.Permissions, acting.Scopes)
	}
}
